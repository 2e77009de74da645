# The histories are constructed to have the statistics printed by Buchanan (2005). They give the
# published likelihood under this model, but cannot test its fit. See README.md.
#
# Model 5a of Buchanan (2005, chapter 3): tributaries from which fish may return, and a lasting
# effect of fallback. Fit it to histories that `branchstan build histories` has reduced for this
# model. Every detection after a fallback is marked :F.
name: Adult Chinook, 1996, model 5a (constructed histories)

# The copies of a site share its detection. F: has fallen back; new: has just fallen back, and is
# yet to be detected.
states:
  memory: [F, new]

# Unseen, a fish leaving X either goes on (X_on) or falls back and resumes (X_back).
paths:
  - R -> T0, D1B, T0:F, D1B:new
  - T0 -> T0_on, T0_back
  - T0_on -> D1B
  - T0_back -> D1B:new
  - T0:F -> D1B:F
  - D1B -> D1T
  - D1B:F -> D1T:F
  - D1B:new -> D1T:new
  - D1T -> D1T_on, D1T_back
  - D1T_on -> T1, D2T
  - D1T_back -> T1:F, D2T:new
  - D1T:F -> T1:F, D2T:F
  - T1 -> T1_on, T1_back
  - T1_on -> D2T
  - T1_back -> D2T:new
  - T1:F -> D2T:F
  - D2T -> D2T_on, D2T_back
  - D2T_on -> T2, D3T
  - D2T_back -> T2:F, D3T:new
  - D2T:F -> T2:F, D3T:F
  - T2 -> T2_on, T2_back
  - T2_on -> D3T
  - T2_back -> D3T:new
  - T2:F -> D3T:F
  - D3T -> D3T_on, D3T_back
  - D3T_on -> T3, D4B
  - D3T_back -> T3:F, D4B:new
  - D3T:F -> T3:F, D4B:F
  - T3 -> T3_on, T3_back
  - T3_on -> D4B
  - T3_back -> D4B:new
  - T3:F -> D4B:F
  - D4B -> D4T
  - D4B:F -> D4T:F
  - D4B:new -> D4T:new
  - D4T -> T4
  - D4T:F -> T4:F

# A name ties parameters, and a number fixes one. Tributaries are taken to detect every fish. A new
# fallback fish that is missed at the whole of the next dam counts as never seen again.
sites:
  T0: {detection: 1, fate: known, survival: 1, routing: {"T0_back": 0}}
  T0:F: {codes: ["T0:F"], survival: 0}
  D1B:new: {stands_for: "D1B:F"}
  D1B:F: {codes: ["D1B:F"]}
  T0_on: {detection: 0, fate: known}
  T0_back: {detection: 0, fate: known, survival: 0}
  D1T: {survival: 1}
  D1T:F: {codes: ["D1T:F"], survival: SF_D1T, routing: psiF_D1T}
  D1T:new: {stands_for: "D1T:F"}
  D1T_on: {detection: 0}
  D1T_back: {detection: 0, survival: SF_D1T, routing: psiF_D1T}
  T1: {detection: 1, fate: known, survival: 1, routing: {"T1_back": 0}}
  D2T: {survival: 1}
  T1:F: {codes: ["T1:F"], survival: SF_T1}
  D2T:new: {stands_for: "D2T:F"}
  D2T:F: {codes: ["D2T:F"], survival: SF_D2T, routing: psiF_D2T}
  T1_on: {detection: 0, fate: known}
  T1_back: {detection: 0, fate: known, survival: SF_T1}
  D2T_on: {detection: 0}
  D2T_back: {detection: 0, survival: SF_D2T, routing: psiF_D2T}
  T2: {detection: 1, fate: known, survival: 1, routing: {"T2_back": 0}}
  D3T: {survival: 1}
  T2:F: {codes: ["T2:F"], survival: SF_T2}
  D3T:new: {stands_for: "D3T:F"}
  D3T:F: {codes: ["D3T:F"], survival: SF_D3T, routing: psiF_D3T}
  T2_on: {detection: 0, fate: known}
  T2_back: {detection: 0, fate: known, survival: SF_T2}
  D3T_on: {detection: 0}
  D3T_back: {detection: 0, survival: SF_D3T, routing: psiF_D3T}
  T3: {detection: 1, fate: known, survival: 1}
  T3:F: {codes: ["T3:F"], survival: SF_T3}
  D4B:new: {stands_for: "D4B:F"}
  D4B:F: {codes: ["D4B:F"]}
  T3_on: {detection: 0, fate: known}
  T3_back: {detection: 0, fate: known, survival: SF_T3}
  D4T: {pool: exit}
  D4T:F: {codes: ["D4T:F"], pool: exit}
  D4T:new: {stands_for: "D4T:F"}
  T4: {detection: 1, fate: known}
  T4:F: {codes: ["T4:F"]}

metrics:
  # Perceived system survival, and unaccountable loss.
  S_sys: reach(R, D4T)
  mu_R: 1 - S_sys - exit_T0 - exit_T1 - exit_T2 - exit_T3
  # The share of the release whose last known place is each tributary.
  exit_T0: ends(R, [T0, T0_on, T0_back])
  exit_T1: ends(R, [T1, T1_on, T1_back])
  exit_T2: ends(R, [T2, T2_on, T2_back])
  exit_T3: ends(R, [T3, T3_on, T3_back])
  # The effect of fallback on each reach: phiF over phi.
  effect_D1B_D1T: phiF_D1B_D1T / phi_D1B_D1T
  effect_D1T_T1: phiF_D1T_T1 / phi_D1T_T1
  effect_D1T_D2T: phiF_D1T_D2T / phi_D1T_D2T
  effect_T1_D2T: phiF_T1_D2T / phi_T1_D2T
  effect_D2T_T2: phiF_D2T_T2 / phi_D2T_T2
  effect_D2T_D3T: phiF_D2T_D3T / phi_D2T_D3T
  effect_T2_D3T: phiF_T2_D3T / phi_T2_D3T
  effect_D3T_T3: phiF_D3T_T3 / phi_D3T_T3
  effect_D3T_D4B: phiF_D3T_D4B / phi_D3T_D4B
  effect_T3_D4B: phiF_T3_D4B / phi_T3_D4B
  effect_D4B_D4T: phiF_D4B_D4T / phi_D4B_D4T
  effect_D4T_T4: phiF_D4T_T4 / phi_D4T_T4
  # The chance of falling back and resuming the ascent: not a dam's fallback rate.
  f_T0: psi[T0->T0_back]
  f_D1T: psi[D1T->D1T_back]
  f_T1: psi[T1->T1_back]
  f_D2T: psi[D2T->D2T_back]
  f_T2: psi[T2->T2_back]
  f_D3T: psi[D3T->D3T_back]
  f_T3: psi[T3->T3_back]
  # The other parameters.
  Phi_R_T0: phi[R->T0]
  Phi_R_D1B: phi[R->D1B]
  PhiF_R_T0: phi[R->T0:F]
  PhiF_R_D1B: phi[R->D1B:new]
  phi_T0_D1B: phi[T0_on->D1B]
  phiF_T0_D1B: phi[T0_back->D1B:new]
  phi_D1B_D1T: phi[D1B->D1T]
  phiF_D1B_D1T: phi[D1B:F->D1T:F]
  phi_D1T_T1: phi[D1T_on->T1]
  phi_D1T_D2T: phi[D1T_on->D2T]
  phiF_D1T_T1: phi[D1T_back->T1:F]
  phiF_D1T_D2T: phi[D1T_back->D2T:new]
  phi_T1_D2T: phi[T1_on->D2T]
  phiF_T1_D2T: phi[T1_back->D2T:new]
  phi_D2T_T2: phi[D2T_on->T2]
  phi_D2T_D3T: phi[D2T_on->D3T]
  phiF_D2T_T2: phi[D2T_back->T2:F]
  phiF_D2T_D3T: phi[D2T_back->D3T:new]
  phi_T2_D3T: phi[T2_on->D3T]
  phiF_T2_D3T: phi[T2_back->D3T:new]
  phi_D3T_T3: phi[D3T_on->T3]
  phi_D3T_D4B: phi[D3T_on->D4B]
  phiF_D3T_T3: phi[D3T_back->T3:F]
  phiF_D3T_D4B: phi[D3T_back->D4B:new]
  phi_T3_D4B: phi[T3_on->D4B]
  phiF_T3_D4B: phi[T3_back->D4B:new]
  phi_D4B_D4T: phi[D4B->D4T]
  phiF_D4B_D4T: phi[D4B:F->D4T:F]
  phi_D4T_T4: phi[D4T->T4]
  phiF_D4T_T4: phi[D4T:F->T4:F]
  p_D1B: p[D1B]
  p_D1T: p[D1T]
  p_D2T: p[D2T]
  p_D3T: p[D3T]
  p_D4B: p[D4B]
  p_D4T: p[D4T]
