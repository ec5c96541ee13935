"""What a report says about each way to estimate the effect of a treatment."""

from qtekit.extend import Citation, methods

CATTANEO_2010 = (
    "Cattaneo, M. D. (2010). Efficient semiparametric estimation of multi-valued treatment effects under "
    "ignorability. Journal of Econometrics 155(2)."
)
DIAZ_2017 = (
    "Díaz, I. (2017). Efficient estimation of quantiles in missing data models. Journal of Statistical Planning"
    " and Inference 190."
)
KALLUS_2024 = (
    "Kallus, N., Mao, X. and Uehara, M. (2024). Localized debiased machine learning: efficient inference on "
    "quantile treatment effects and beyond. Journal of Machine Learning Research 25."
)
LEE_2009 = (
    "Lee, D. S. (2009). Training, wages, and sample selection: estimating sharp bounds on treatment effects. Review of "
    "Economic Studies 76(3)."
)
XIE_LIU_2005 = (
    "Xie, J. and Liu, C. (2005). Adjusted Kaplan-Meier estimator and log-rank test with inverse probability of "
    "treatment weighting for survival data. Statistics in Medicine 24(20)."
)
ROBINS_ROTNITZKY_1992 = (
    "Robins, J. M. and Rotnitzky, A. (1992). Recovery of information and adjustment for dependent censoring using "
    "surrogate markers. In AIDS Epidemiology: Methodological Issues."
)
CITATIONS = methods.CITATIONS | {
    "arms": Citation("All arms were compared in one population (Cattaneo 2010).", (CATTANEO_2010,)),
    "tmle": Citation("Each potential quantile was estimated by targeted maximum likelihood (Díaz 2017).", (DIAZ_2017,)),
    "ldml": Citation(
        "Each potential quantile was estimated by localised debiased machine learning (Kallus et al. 2024).",
        (KALLUS_2024,),
    ),
    "missing": Citation("Lost outcomes were taken to be missing at random (Díaz 2017).", (DIAZ_2017,)),
    "lee": Citation("Lost outcomes were bounded by trimming (Lee 2009).", (LEE_2009,)),
    "kaplan_meier": Citation("Censoring was allowed for by Kaplan-Meier curves (Xie and Liu 2005).", (XIE_LIU_2005,)),
    "censored": Citation(
        "Censoring was allowed for by augmented inverse weights (Robins and Rotnitzky 1992).", (ROBINS_ROTNITZKY_1992,)
    ),
}
