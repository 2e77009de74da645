# The histories are constructed to have the statistics printed by Buchanan (2005). They give the
# published likelihood under this model, but cannot test its fit. See README.md.
#
# Model 1 of Buchanan (2005, chapter 3): the bases and tops of dams. Fit it to histories that
# `branchstan build histories` has reduced for this model.
name: Adult Chinook, 1996, model 1 (constructed histories)

paths:
  - R -> D1B
  - D1B -> D1T
  - D1T -> D2T
  - D2T -> D3T
  - D3T -> D4B
  - D4B -> D4T
  - D4T -> D5B
  - D5B -> D5T
  - D5T -> D6B
  - D6B -> D7B
  - D7B -> D7T

metrics:
  # Perceived system survival, and unaccountable loss. Nothing above D7T shows its detection, so
  # both take it to be 1.
  S_sys: reach(R, D7T)
  mu_R: 1 - S_sys
  # The other parameters.
  phi_R_D1B: phi[R->D1B]
  phi_D1B_D1T: phi[D1B->D1T]
  phi_D1T_D2T: phi[D1T->D2T]
  phi_D2T_D3T: phi[D2T->D3T]
  phi_D3T_D4B: phi[D3T->D4B]
  phi_D4B_D4T: phi[D4B->D4T]
  phi_D4T_D5B: phi[D4T->D5B]
  phi_D5B_D5T: phi[D5B->D5T]
  phi_D5T_D6B: phi[D5T->D6B]
  phi_D6B_D7B: phi[D6B->D7B]
  lambda: lambda[D7B->D7T]
  p_D1B: p[D1B]
  p_D1T: p[D1T]
  p_D2T: p[D2T]
  p_D3T: p[D3T]
  p_D4B: p[D4B]
  p_D4T: p[D4T]
  p_D5B: p[D5B]
  p_D5T: p[D5T]
  p_D6B: p[D6B]
  p_D7B: p[D7B]
