"""The effect of a treatment with two or more arms, also where outcomes are lost or censored."""
