# The histories are constructed to have the statistics printed by Buchanan (2005). They give the
# published likelihood under this model, but cannot test its fit. See README.md.
#
# Model 2 of Buchanan (2005, chapter 3): tributaries as final exits. Fit it to histories that
# `branchstan build histories` has reduced for this model.
name: Adult Chinook, 1996, model 2 (constructed histories)

paths:
  - R -> T0, D1B
  - D1B -> D1T
  - D1T -> T1, D2T
  - D2T -> T2, D3T
  - D3T -> T3, D4B
  - D4B -> D4T
  - D4T -> T4, D5B
  - D5B -> D5T
  - D5T -> T5, D6B
  - D6B -> D7B
  - D7B -> D7T
  - D7T -> T7

# A name ties parameters, and a number fixes one. Tributaries are taken to detect every fish.
sites:
  T0: {detection: 1, fate: known}
  T1: {detection: 1, fate: known}
  T2: {detection: 1, fate: known}
  T3: {detection: 1, fate: known}
  T4: {detection: 1, fate: known}
  T5: {detection: 1, fate: known}
  D7T: {pool: exit}
  T7: {detection: 1, fate: known}

metrics:
  # Perceived system survival, and unaccountable loss.
  S_sys: reach(R, D7T)
  mu_R: 1 - S_sys - exit_T0 - exit_T1 - exit_T2 - exit_T3 - exit_T4 - exit_T5
  # The share of the release whose last known place is each tributary.
  exit_T0: ends(R, [T0])
  exit_T1: ends(R, [T1])
  exit_T2: ends(R, [T2])
  exit_T3: ends(R, [T3])
  exit_T4: ends(R, [T4])
  exit_T5: ends(R, [T5])
  # The other parameters.
  phi_R_T0: phi[R->T0]
  phi_R_D1B: phi[R->D1B]
  phi_D1B_D1T: phi[D1B->D1T]
  phi_D1T_T1: phi[D1T->T1]
  phi_D1T_D2T: phi[D1T->D2T]
  phi_D2T_T2: phi[D2T->T2]
  phi_D2T_D3T: phi[D2T->D3T]
  phi_D3T_T3: phi[D3T->T3]
  phi_D3T_D4B: phi[D3T->D4B]
  phi_D4B_D4T: phi[D4B->D4T]
  phi_D4T_T4: phi[D4T->T4]
  phi_D4T_D5B: phi[D4T->D5B]
  phi_D5B_D5T: phi[D5B->D5T]
  phi_D5T_T5: phi[D5T->T5]
  phi_D5T_D6B: phi[D5T->D6B]
  phi_D6B_D7B: phi[D6B->D7B]
  phi_D7B_D7T: phi[D7B->D7T]
  phi_D7T_T7: phi[D7T->T7]
  lambda: lambda[D7T->T7]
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
  p_D7T: p[D7T]
