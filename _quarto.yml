project:
  type: website
  render:
    - index.md
    - docs/*.md
    - notebooks/*.ipynb
    - reference/*.qmd

execute:
  enabled: true
  warning: false

format:
  html:
    toc: true
    toc-expand: true
    code-overflow: wrap
    css: docs/site.css
    grid:
      body-width: 950px

website:
  title: qtekit
  sidebar:
    style: docked
    search: true
    contents:
      - index.md
      - section: Examples
        contents:
          - notebooks/quickstart.ipynb
          - notebooks/experiments.ipynb
          - notebooks/publishing.ipynb
          - notebooks/comparing.ipynb
          - notebooks/mediation.ipynb
          - notebooks/survivors.ipynb
          - notebooks/longitudinal.ipynb
          - notebooks/compliers.ipynb
          - notebooks/birthweight.ipynb
          - notebooks/single-index.ipynb
          - notebooks/own-estimand.ipynb
          - notebooks/plugin.ipynb
      - section: Manual
        contents:
          - docs/data.md
          - docs/files.md
          - docs/estimators.md
          - docs/estimands.md
          - docs/learners.md
          - docs/designs.md
          - docs/inference.md
          - docs/results.md
          - docs/conditional.md
          - docs/saved-results.md
          - docs/command-line.md
          - docs/simulation.md
          - docs/scaling.md
          - docs/extending.md
          - docs/architecture.md
      - docs/validation.md
      - docs/speed.md
      - reference/index.qmd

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
        - mediation
        - survivor
        - longitudinal
        - complier
        - estimate
        - kind: page
          path: shared
          summary:
            name: Shared arguments
            desc: What the six calls above take as `**options`.
          flatten: false
          contents:
            - api.options.SharedOptions
        - conditional
        - single_index
    - title: Data and designs
      contents:
        - read
        - polynomial
        - known
        - match_pairs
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
        - compare
        - load
        - comparison.Comparison
        - output.diagnostics.Diagnostics
        - uncertainty.estimates.Estimate
        - uncertainty.hypotheses.Verdict
        - explain.model_result.Conditional
        - explain.index_result.IndexResult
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
        - extend.CdfGrid
        - extend.Citation
        - extend.Column
        - extend.Composed
        - extend.Context
        - extend.Covariates
        - extend.Curve
        - extend.Description
        - extend.Design
        - extend.Distribution
        - extend.Distributions
        - extend.Draws
        - extend.Estimand
        - extend.Fitted
        - extend.InputError
        - extend.Learner
        - extend.Localized
        - extend.LocationScale
        - extend.Model
        - extend.Moment
        - extend.Nested
        - extend.Nuisance
        - extend.Numeric
        - extend.Plan
        - extend.PointMasses
        - extend.Probability
        - extend.Problem
        - extend.QuantileGrid
        - extend.Ratio
        - extend.Replicates
        - extend.Sample
        - extend.Scheme
        - extend.Solution
        - extend.WeightedSum
        - extend.as_classifier
        - extend.check_between
        - extend.check_choice
        - extend.check_flag
        - extend.check_integer
        - extend.concatenate
        - extend.effective_draws
        - extend.estimator_capabilities
        - extend.exponential_weights
        - extend.fit_estimator
        - extend.fit_or_average
        - extend.logit_coefficients
        - extend.resample
        - extend.threshold_grid
        - testing.EstimandChecks
        - testing.OutcomeChecks
        - testing.PropensityChecks
