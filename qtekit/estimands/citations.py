"""What a report says about each built-in estimand and method."""

from __future__ import annotations

from qtekit.extend import Citation

CATTANEO_2010 = (
    "Cattaneo, M. D. (2010). Efficient semiparametric estimation of multi-valued treatment effects under "
    "ignorability. Journal of Econometrics 155(2)."
)
COLANGELO_LEE_2020 = (
    "Colangelo, K. and Lee, Y.-Y. (2020). Double debiased machine learning nonparametric inference with continuous "
    "treatments. arXiv:2004.03036."
)
CRUMP_2009 = (
    "Crump, R. K., Hotz, V. J., Imbens, G. W. and Mitnik, O. A. (2009). Dealing with limited overlap in estimation "
    "of average treatment effects. Biometrika 96(1)."
)
SU_2019 = (
    "Su, L., Ura, T. and Zhang, Y. (2019). Non-separable models with high-dimensional data. Journal of "
    "Econometrics 212(2)."
)
CHENG_LI_2024 = (
    "Cheng, C. and Li, F. (2024). Inverting estimating equations for causal inference on quantiles. arXiv:2401.00987."
)
CHERNOZHUKOV_2010 = (
    "Chernozhukov, V., Fernández-Val, I. and Galichon, A. (2010). Quantile and probability curves without "
    "crossing. Econometrica 78(3)."
)
CHERNOZHUKOV_2013 = (
    "Chernozhukov, V., Fernández-Val, I. and Melly, B. (2013). Inference on counterfactual distributions. "
    "Econometrica 81(6)."
)
CHERNOZHUKOV_2018 = (
    "Chernozhukov, V. et al. (2018). Double/debiased machine learning for treatment and structural parameters. "
    "Econometrics Journal 21(1)."
)
DIAZ_2017 = (
    "Díaz, I. (2017). Efficient estimation of quantiles in missing data models. Journal of Statistical Planning"
    " and Inference 190."
)
FIRPO_2007 = "Firpo, S. (2007). Efficient semiparametric estimation of quantile treatment effects. Econometrica 75(1)."
FROLICH_MELLY_2013 = (
    "Frölich, M. and Melly, B. (2013). Unconditional quantile treatment effects under endogeneity. Journal of "
    "Business & Economic Statistics 31(3)."
)
KALLUS_2024 = (
    "Kallus, N., Mao, X. and Uehara, M. (2024). Localized debiased machine learning: efficient inference on "
    "quantile treatment effects and beyond. Journal of Machine Learning Research 25."
)
TRINH_2024 = "Trinh, D. (2024). Causal inference on quantiles in high dimensions: a Bayesian approach. Preprint."
WAUDBY_SMITH_2024 = (
    "Waudby-Smith, I., Arbour, D., Sinha, R., Kennedy, E. H. and Ramdas, A. (2024). Time-uniform central limit "
    "theory and asymptotic confidence sequences. Annals of Statistics 52(6)."
)

ATHEY_IMBENS_2006 = (
    "Athey, S. and Imbens, G. W. (2006). Identification and inference in nonlinear difference-in-differences models. "
    "Econometrica 74(2)."
)
CALLAWAY_LI_2019 = (
    "Callaway, B. and Li, T. (2019). Quantile treatment effects in difference in differences models with panel data. "
    "Quantitative Economics 10(4)."
)
CALLAWAY_2018 = (
    "Callaway, B., Li, T. and Oka, T. (2018). Quantile treatment effects in difference in differences models under "
    "dependence restrictions and with only two time periods. Journal of Econometrics 206(2)."
)
MELLY_SANTANGELO_2015 = (
    "Melly, B. and Santangelo, G. (2015). The changes-in-changes model with covariates. Working paper."
)
FRANDSEN_2012 = (
    "Frandsen, B. R., Frölich, M. and Melly, B. (2012). Quantile treatment effects in the regression discontinuity "
    "design. Journal of Econometrics 168(2)."
)
CHIANG_2019 = (
    "Chiang, H. D., Hsu, Y.-C. and Sasaki, Y. (2019). Robust uniform inference for quantile treatment effects in "
    "regression discontinuity designs. Journal of Econometrics 211(2)."
)
IMBENS_KALYANARAMAN_2012 = (
    "Imbens, G. and Kalyanaraman, K. (2012). Optimal bandwidth choice for the regression discontinuity estimator. "
    "Review of Economic Studies 79(3)."
)
DINARDO_1996 = (
    "DiNardo, J., Fortin, N. M. and Lemieux, T. (1996). Labor market institutions and the distribution of wages, "
    "1973-1992: a semiparametric approach. Econometrica 64(5)."
)
FIRPO_2009 = "Firpo, S., Fortin, N. M. and Lemieux, T. (2009). Unconditional quantile regressions. Econometrica 77(3)."
FIRPO_2018 = (
    "Firpo, S. P., Fortin, N. M. and Lemieux, T. (2018). Decomposing wage distributions using recentered influence "
    "function regressions. Econometrics 6(2)."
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
RUBIN_1987 = "Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley."
BARNARD_RUBIN_1999 = (
    "Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple imputation. Biometrika 86(4)."
)
TAN_2006 = (
    "Tan, Z. (2006). A distributional approach for causal inference using propensity scores. Journal of the American "
    "Statistical Association 101(476)."
)
DORN_2025 = (
    "Dorn, J., Guo, K. and Kallus, N. (2025). Doubly-valid/doubly-sharp sensitivity analysis for causal inference with "
    "unmeasured confounding. Journal of the American Statistical Association 120."
)

CITATIONS = {
    "missing": Citation("Lost outcomes were taken to be missing at random (Díaz 2017).", (DIAZ_2017,)),
    "lee": Citation("Lost outcomes were bounded by trimming (Lee 2009).", (LEE_2009,)),
    "kaplan_meier": Citation("Censoring was allowed for by Kaplan-Meier curves (Xie and Liu 2005).", (XIE_LIU_2005,)),
    "censored": Citation(
        "Censoring was allowed for by augmented inverse weights (Robins and Rotnitzky 1992).", (ROBINS_ROTNITZKY_1992,)
    ),
    "pool": Citation(
        "The fits to imputed data were pooled by Rubin's rules (Rubin 1987; Barnard and Rubin 1999).",
        (RUBIN_1987, BARNARD_RUBIN_1999),
    ),
    "sensitivity": Citation(
        "Sensitivity to hidden confounding follows the marginal sensitivity model (Tan 2006), with sharp, debiased "
        "bounds (Dorn et al. 2025).",
        (TAN_2006, DORN_2025),
    ),
    "cic": Citation(
        "Untreated outcomes were imputed by changes-in-changes (Athey and Imbens 2006).", (ATHEY_IMBENS_2006,)
    ),
    "conditional_cic": Citation(
        "Covariates enter through conditional distributions (Melly and Santangelo 2015).", (MELLY_SANTANGELO_2015,)
    ),
    "qdid": Citation(
        "Untreated quantiles were imputed by a difference in differences at each level (Athey and Imbens 2006).",
        (ATHEY_IMBENS_2006,),
    ),
    "copula": Citation(
        "Untreated outcomes were imputed from the controls' changes and ranks (Callaway et al. 2018).", (CALLAWAY_2018,)
    ),
    "stable_copula": Citation(
        "Untreated outcomes were imputed from the controls' changes and the treated units' earlier ranks (Callaway and "
        "Li 2019).",
        (CALLAWAY_LI_2019,),
    ),
    "cutoff": Citation(
        "The CDFs at the cutoff are local polynomial fits (Frandsen et al. 2012) with robust bias correction "
        "(Chiang et al. 2019).",
        (FRANDSEN_2012, CHIANG_2019),
    ),
    "bandwidth": Citation("The bandwidth follows Imbens and Kalyanaraman (2012).", (IMBENS_KALYANARAMAN_2012,)),
    "decomposition": Citation(
        "The gap was split at a counterfactual distribution (DiNardo et al. 1996; Chernozhukov et al. 2013).",
        (DINARDO_1996, CHERNOZHUKOV_2013),
    ),
    "detail": Citation("The terms come from reweighted RIF regressions (Firpo et al. 2018).", (FIRPO_2018,)),
    "rif": Citation(
        "Slopes come from regressions of the recentred influence function (Firpo et al. 2009). Their errors allow for "
        "the estimated quantile and density.",
        (FIRPO_2009,),
    ),
    "sequential": Citation(
        "Intervals are asymptotic confidence sequences, which hold at every look (Waudby-Smith et al. 2024).",
        (WAUDBY_SMITH_2024,),
    ),
    "arms": Citation("All arms were compared in one population (Cattaneo 2010).", (CATTANEO_2010,)),
    "dose": Citation(
        "The quantiles at each dose solve a doubly robust equation with kernel weights (Su et al. 2019; Colangelo "
        "and Lee 2020), after the outcomes near that dose were moved to it along the outcome model's slope.",
        (SU_2019, COLANGELO_LEE_2020),
    ),
    "trim": Citation("Rows with an extreme propensity were trimmed (Crump et al. 2009).", (CRUMP_2009,)),
    "mediation": Citation(
        "The effect was split into a natural direct and a natural indirect part (Cheng and Li 2024).", (CHENG_LI_2024,)
    ),
    "survivor": Citation(
        "The effect is that in the stratum of those who survive under either arm (Cheng and Li 2024).", (CHENG_LI_2024,)
    ),
    "longitudinal": Citation(
        "The regimes were compared by period-wise estimating equations (Cheng and Li 2024).", (CHENG_LI_2024,)
    ),
    "complier": Citation("The effect is that among compliers (Frölich and Melly 2013).", (FROLICH_MELLY_2013,)),
    "dr": Citation(
        "Each potential quantile solves a doubly robust estimating equation (Trinh 2024; Cheng and Li 2024), "
        "whose CDF was rearranged before it was inverted (Chernozhukov et al. 2010).",
        (CHENG_LI_2024, CHERNOZHUKOV_2010, TRINH_2024),
    ),
    "ipw": Citation("Each potential quantile is an inverse-probability-weighted quantile (Firpo 2007).", (FIRPO_2007,)),
    "regression": Citation(
        "Each potential quantile inverts the mean of the modelled conditional distributions (Chernozhukov et "
        "al. 2013).",
        (CHERNOZHUKOV_2013,),
    ),
    "naive": Citation("No adjustment for covariates was made."),
    "tmle": Citation("Each potential quantile was estimated by targeted maximum likelihood (Díaz 2017).", (DIAZ_2017,)),
    "ldml": Citation(
        "Each potential quantile was estimated by localised debiased machine learning (Kallus et al. 2024).",
        (KALLUS_2024,),
    ),
    "inverse_cdf": Citation(
        "Each debiased CDF was estimated on a grid, interpolated and inverted (Cheng and Li 2024).", (CHENG_LI_2024,)
    ),
    "cross-fitting": Citation("Models were cross-fitted (Chernozhukov et al. 2018).", (CHERNOZHUKOV_2018,)),
}
