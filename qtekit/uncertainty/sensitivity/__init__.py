"""How much hidden confounding would overturn a finding: the marginal sensitivity model."""
