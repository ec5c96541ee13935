project:
  type: website
  render:
    - index.md
    - docs/*.md
    - notebooks/*.ipynb
    - reference/*.qmd
  resources:
    - templates/report.qmd

format:
  html:
    toc: true
    toc-expand: true
    code-overflow: wrap
    html-math-method: mathml
    css: docs/site.css
    grid:
      sidebar-width: 290px
      body-width: 860px

website:
  title: qtekit
  page-navigation: true
  sidebar:
    style: docked
    search: true
    collapse-level: 1
    contents:
      - text: Start here
        href: index.md
      - section: Tutorials
        contents:
          - notebooks/what-is-a-quantile-effect.ipynb
          - notebooks/quickstart.ipynb
          - notebooks/overlap.ipynb
          - notebooks/referee.ipynb
          - notebooks/durations.ipynb
          - notebooks/experiments.ipynb
          - notebooks/ab-test.ipynb
          - notebooks/study.ipynb
          - notebooks/dose.ipynb
          - notebooks/birthweight.ipynb
          - notebooks/timing.ipynb
          - notebooks/cutoff.ipynb
          - notebooks/gaps.ipynb
          - notebooks/compliers.ipynb
          - notebooks/mediation.ipynb
          - notebooks/survivors.ipynb
          - notebooks/longitudinal.ipynb
      - section: How-to guides
        contents:
          - docs/coming-from.md
          - notebooks/publishing.ipynb
          - docs/planning.md
          - docs/warnings.md
          - docs/scaling.md
          - docs/simulation.md
          - notebooks/plugin.ipynb
          - notebooks/own-estimand.ipynb
      - section: Explanation
        contents:
          - docs/estimators.md
          - docs/inference.md
          - docs/designs.md
          - docs/randomisation.md
          - docs/sensitivity.md
          - docs/missing-data.md
          - docs/arms-outcomes-subgroups.md
          - docs/dose-response.md
          - docs/difference-in-differences.md
          - docs/regression-discontinuity.md
          - docs/decompositions-and-rif.md
          - docs/mediation-survivors-compliers.md
          - notebooks/paper-trinh.ipynb
          - notebooks/paper-jiang.ipynb
          - notebooks/paper-inverse-equations.ipynb
          - notebooks/paper-xu.ipynb
          - docs/architecture.md
      - section: Reference
        contents:
          - text: Calls and classes
            href: reference/index.qmd
          - docs/data.md
          - docs/files.md
          - docs/learners.md
          - docs/results.md
          - docs/figures.md
          - docs/reports.md
          - docs/conditional.md
          - docs/saved-results.md
          - docs/command-line.md
          - docs/extending.md
          - docs/validation.md
          - docs/speed.md
          - docs/glossary.md
          - docs/references.md

quartodoc:
  package: qtekit
  parser: google
  options:
    include_inherited: true
    signature_name: short
  sections:
    - title: Estimating
      contents:
        - qte
        - dose_response
        - did
        - discontinuity
        - decompose
        - rif
        - mediation
        - survivor
        - longitudinal
        - complier
        - estimate
        - conditional
        - single_index
    - title: Data and designs
      contents:
        - read
        - polynomial
        - known
        - match_pairs
        - power
        - datasets.load
        - datasets.names
    - title: Plugins
      contents:
        - propensity
        - outcome_model
        - inference
        - plugins
    - title: Results
      contents:
        - Result
        - pool
        - analyses.sensitivity.result.Sensitivity
        - compare
        - load
        - comparison.Comparison
        - output.summary.diagnostics.Diagnostics
        - uncertainty.estimates.Estimate
        - uncertainty.tests.hypotheses.Verdict
        - analyses.conditional.model_result.Conditional
        - analyses.conditional.index_result.IndexResult
    - title: Simulation
      contents:
        - simulation.design
        - simulation.names
        - simulation.monte_carlo
        - simulation.Design
        - simulation.ConditionalDesign
        - simulation.Study
    - title: Errors
      contents:
        - QtekitError
        - InputError
        - PluginError
        - QtekitWarning
    - title: Extending
      contents:
        - extend.Array
        - extend.BayesianModel
        - extend.Binary
        - extend.Bounds
        - extend.Canvas
        - extend.Categorical
        - extend.CdfGrid
        - extend.Citation
        - extend.Column
        - extend.CommonOptions
        - extend.Composed
        - extend.Computed
        - extend.Context
        - extend.Covariates
        - extend.Curve
        - extend.Declarations
        - extend.Description
        - extend.Design
        - extend.Distribution
        - extend.Distributions
        - extend.Draws
        - extend.Effect
        - extend.Estimand
        - extend.Event
        - extend.Fitted
        - extend.Ids
        - extend.InputError
        - extend.Learner
        - extend.LearnerOptions
        - extend.Localized
        - extend.LocationScale
        - extend.Model
        - extend.Moment
        - extend.MomentOptions
        - extend.Nested
        - extend.Notice
        - extend.Nuisance
        - extend.Numeric
        - extend.OwnTests
        - extend.Period
        - extend.Pipeline
        - extend.Plan
        - extend.Plot
        - extend.PointMasses
        - extend.Probability
        - extend.Problem
        - extend.QuantileGrid
        - extend.Question
        - extend.Ratio
        - extend.Recipe
        - extend.Repeated
        - extend.Replicates
        - extend.Result
        - extend.Sample
        - extend.Scheme
        - extend.SharedOptions
        - extend.ShockModel
        - extend.Shocks
        - extend.Solution
        - extend.Statistic
        - extend.Steps
        - extend.Terms
        - extend.TwoArms
        - extend.WeightedSum
        - extend.as_classifier
        - extend.check_between
        - extend.check_choice
        - extend.check_flag
        - extend.check_integer
        - extend.compiled
        - extend.concatenate
        - extend.curve_of_masses
        - extend.effective_draws
        - extend.estimator_capabilities
        - extend.exponential_weights
        - extend.fit_estimator
        - extend.fit_or_average
        - extend.idle_products
        - extend.logit_coefficients
        - extend.methods
        - extend.placebos
        - extend.quantiles_of_copies
        - extend.question
        - extend.recentred
        - extend.resample
        - extend.threshold_grid
        - testing.EstimandChecks
        - testing.OutcomeChecks
        - testing.PropensityChecks
