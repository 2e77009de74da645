# Virtual paired release, written by `branchstan build virtual-paired`.
name: Dam passage (simulated)

states:
  group: [R1, R2, R3]

# Each group of fish has its own copy of the arrays.
paths:
  - R1 -> Spillway, Bypass, Turbines
  - Spillway, Bypass, Turbines -> A:R1 -> B:R1 -> C:R1
  - R2 -> A:R2 -> B:R2 -> C:R2
  - R3 -> B:R3 -> C:R3

sites:
  # The virtual release is the fish heard here, so S[R1] includes that.
  Spillway: {detection: 1}
  Bypass: {detection: 1}
  Turbines: {detection: 1}
  A:R1: {detection: p_A_R1}
  B:R1: {detection: p_B_R1}
  C:R1: {detection: p_C_R1}
  A:R2: {detection: p_A_R2}
  B:R2: {detection: p_B_R2}
  C:R2: {detection: p_C_R2}
  B:R3: {detection: p_B_R3}
  C:R3: {detection: p_C_R3}

data:
  virtual_release: [Spillway, Bypass, Turbines]
  released_beside: {R3: A}

metrics:
  S_dam: share_Spillway * S_Spillway + share_Bypass * S_Bypass + share_Turbines * S_Turbines
  S_Spillway: S[Spillway] / S_tailrace
  S_Bypass: S[Bypass] / S_tailrace
  S_Turbines: S[Turbines] / S_tailrace
  share_Spillway: psi[R1->Spillway]
  share_Bypass: psi[R1->Bypass]
  share_Turbines: psi[R1->Turbines]
  S_treated: psi[R1->Spillway] * S[Spillway] + psi[R1->Bypass] * S[Bypass] + psi[R1->Turbines] * S[Turbines]
  S_tailrace: reach(R2, B:R2) / reach(R3, B:R3)

standards:
  S_dam: {at_least: 0.96, se_at_most: 0.015}

# These releases should pass each array together.
mixing:
  - R1
  - R2
  - R3
