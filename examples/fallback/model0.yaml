# The histories are constructed to have the statistics printed by Buchanan (2005). They give the
# published likelihood under this model, but cannot test its fit. See README.md.
#
# Model 0 of Buchanan (2005, chapter 3): the tops of dams alone. Fit it to histories that
# `branchstan build histories` has reduced for this model.
name: Adult Chinook, 1996, model 0 (constructed histories)

paths:
  - R -> D1T
  - D1T -> D2T
  - D2T -> D3T
  - D3T -> D4T
  - D4T -> D5T
  - D5T -> D7T

metrics:
  # Perceived system survival, and unaccountable loss. Nothing above D7T shows its detection, so
  # both take it to be 1.
  S_sys: reach(R, D7T)
  mu_R: 1 - S_sys
  # The other parameters.
  phi_R_D1T: phi[R->D1T]
  phi_D1T_D2T: phi[D1T->D2T]
  phi_D2T_D3T: phi[D2T->D3T]
  phi_D3T_D4T: phi[D3T->D4T]
  phi_D4T_D5T: phi[D4T->D5T]
  lambda: lambda[D5T->D7T]
  p_D1T: p[D1T]
  p_D2T: p[D2T]
  p_D3T: p[D3T]
  p_D4T: p[D4T]
  p_D5T: p[D5T]
