"""The works that the plugins cite."""

from __future__ import annotations

ALHAMZAWI_2012 = (
    "Alhamzawi, R., Yu, K. and Benoit, D. F. (2012). Bayesian adaptive Lasso quantile regression. Statistical "
    "Modelling 12(3)."
)
CARVALHO_2010 = (
    "Carvalho, C. M., Polson, N. G. and Scott, J. G. (2010). The horseshoe estimator for sparse signals. "
    "Biometrika 97(2)."
)
CHERNOZHUKOV_2013 = (
    "Chernozhukov, V., Fernández-Val, I. and Melly, B. (2013). Inference on counterfactual distributions. "
    "Econometrica 81(6)."
)
CHIPMAN_2010 = (
    "Chipman, H. A., George, E. I. and McCulloch, R. E. (2010). BART: Bayesian additive regression trees. "
    "Annals of Applied Statistics 4(1)."
)
CHUNG_ROMANO_2013 = (
    "Chung, E. and Romano, J. P. (2013). Exact and asymptotically robust permutation tests. Annals of Statistics 41."
)
FIRPO_2007 = "Firpo, S. (2007). Efficient semiparametric estimation of quantile treatment effects. Econometrica 75(1)."
JIANG_2020 = (
    "Jiang, L., Liu, X., Phillips, P. C. B. and Zhang, Y. (2020). Bootstrap inference for quantile treatment "
    "effects in randomized experiments with matched pairs. Cowles Foundation Discussion Paper 2249."
)
KOENKER_BASSETT_1978 = "Koenker, R. and Bassett, G. (1978). Regression quantiles. Econometrica 46(1)."
KOZUMI_KOBAYASHI_2011 = (
    "Kozumi, H. and Kobayashi, G. (2011). Gibbs sampling methods for Bayesian quantile regression. Journal of "
    "Statistical Computation and Simulation 81(11)."
)
LINERO_2018 = (
    "Linero, A. R. (2018). Bayesian regression trees for high-dimensional prediction and variable selection. "
    "Journal of the American Statistical Association 113(522)."
)
MA_HE_2016 = (
    "Ma, S. and He, X. (2016). Inference for single-index quantile regression models with profile optimization. "
    "Annals of Statistics 44(3)."
)
RUBIN_1981 = "Rubin, D. B. (1981). The Bayesian bootstrap. Annals of Statistics 9(1)."
TRINH_2024 = "Trinh, D. (2024). Causal inference on quantiles in high dimensions: a Bayesian approach. Preprint."
XU_REICH_2021 = (
    "Xu, S. G. and Reich, B. J. (2021). Bayesian nonparametric quantile process regression and estimation of "
    "marginal quantile effects. Biometrics."
)
XU_2018 = (
    "Xu, D., Daniels, M. J. and Winterstein, A. G. (2018). A Bayesian nonparametric approach to causal "
    "inference on quantiles. Biometrics 74(3)."
)
XU_2022 = (
    "Xu, S. G. (2022). Advances in semiparametric quantile regression. PhD dissertation, North Carolina State "
    "University."
)
VAN_DER_LAAN_2007 = (
    "van der Laan, M. J., Polley, E. C. and Hubbard, A. E. (2007). Super learner. Statistical Applications in "
    "Genetics and Molecular Biology 6(1)."
)
