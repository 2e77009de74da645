# The histories are constructed to have the statistics printed by Buchanan (2005). They give the
# published likelihood under this model, but cannot test its fit. See README.md.
#
# The smolt-to-adult model of Buchanan (2005, chapter 2). A history lists the sites where a fish was
# detected, each followed by its outcome there if it had one: _C for censored, _T for transported.
name: Snake River summer Chinook, 1999 (constructed histories)

# A line with {age} stands for one line for each age at return.
states:
  age: [1, 2, 3]

paths:
  - REL -> LGR -> LGO -> LMO -> MCN -> JD -> BON -> aBON{age}
  - aBON{age} -> aLGR{age}
  # A barge passes by every lower juvenile dam.
  - LGR_T -> aBON{age}
  - LGO_T -> aBON{age}
  - LMO_T -> aBON{age}
  - MCN_T -> aBON{age}

# Survivals in one pool share a prior centre, so ocean return, at a few per cent, is kept apart from
# river reaches.
sites:
  # Censoring given detection, and then transport given no censoring.
  LGR: {outcomes: [LGR_C, LGR_T]}
  LGO: {outcomes: [LGO_C, LGO_T]}
  LMO: {outcomes: [LMO_C, LMO_T]}
  MCN: {outcomes: [MCN_C, MCN_T]}
  JD: {outcomes: [JD_C]}
  BON: {pool: ocean}
  # Adults.
  aBON{age}: {pool: adult}
  # From the barge to return as an adult.
  LGR_T: {pool: ocean}
  LGO_T: {pool: ocean}
  LMO_T: {pool: ocean, routing: {"aBON1": 0}}
  # No fish barged from MCN returned, so their shares by age mean nothing.
  MCN_T: {survival: 0, routing: {"aBON1": 1}}

# Outside values. Each may be uncertain, as {mean: 0.9, sd: 0.02}.
constants:
  barge: 0.98
  # The share of bypassed untagged fish that are transported.
  untagged_LGR: 1
  untagged_LGO: 1
  untagged_LMO: 1
  untagged_MCN: 0
  # The T/I that the measures take for a dam and age with no returns.
  assumed_ratio: 1

# What-if settings, for given(...) in a metric.
scenarios:
  no_transport:
    rate[LGR_T]: 0
    rate[LGO_T]: 0
    rate[LMO_T]: 0
    rate[MCN_T]: 0
  untagged:
    rate[LGR_T]: untagged_LGR
    rate[LGO_T]: untagged_LGO
    rate[LMO_T]: untagged_LMO
    rate[MCN_T]: untagged_MCN
  assumed:
    phi[LMO_T->aBON1]: assumed_ratio * S[LMO] * S[MCN] * S[JD] * phi[BON->aBON1]
    phi[MCN_T->aBON1]: assumed_ratio * S[MCN] * S[JD] * phi[BON->aBON1]
    phi[MCN_T->aBON2]: assumed_ratio * S[MCN] * S[JD] * phi[BON->aBON2]
    phi[MCN_T->aBON3]: assumed_ratio * S[MCN] * S[JD] * phi[BON->aBON3]

# Every measure ignores censoring. Sites are numbered 1 LGR, 2 LGO, 3 LMO, 4 MCN, 5 JD, 6 BON, 7
# aBON, 8 aLGR.
metrics:
  # Juvenile in-river survival, and ocean return of in-river fish.
  S_J: given(reach(REL, BON), no_transport)
  O_NT: S[BON]
  # Smolt-to-adult return, and adult survival. Those that end at the last adult dam take its
  # detection to be 1.
  SAR_BON: given(reach(REL, [aBON1, aBON2, aBON3]), assumed)
  SAR_LGR: given(reach(REL, [aLGR1, aLGR2, aLGR3]), assumed)
  S_A: SAR_LGR / SAR_BON
  # System T/I: return with the transport system over return without it.
  Rsys: SAR_BON / (S_J * O_NT)
  # Isolated T/I: against fish that stay in the river throughout.
  R1: O_T1 / given(reach(LGR, [aBON1, aBON2, aBON3]), no_transport)
  R2: O_T2 / given(reach(LGO, [aBON1, aBON2, aBON3]), no_transport)
  R3: O_T3 / given(reach(LMO, [aBON1, aBON2, aBON3]), no_transport)
  # Contextual T/I: against fish left in the river there, which may be barged later.
  RC1: O_T1 / given(reach(LGR, [aBON1, aBON2, aBON3]), assumed)
  RC2: O_T2 / given(reach(LGO, [aBON1, aBON2, aBON3]), assumed)
  RC3: O_T3 / given(reach(LMO, [aBON1, aBON2, aBON3]), assumed)
  # Delayed mortality, which presumes that barges unload at BON.
  D1: O_T1_ocean / O_NT
  D2: O_T2_ocean / O_NT
  D3: O_T3_ocean / O_NT
  # Return of transported fish: from the dam, and from leaving the barge alive.
  O_T1: given(S[LGR_T], assumed)
  O_T2: given(S[LGO_T], assumed)
  O_T3: given(S[LMO_T], assumed)
  O_T1_ocean: O_T1 / barge
  O_T2_ocean: O_T2 / barge
  O_T3_ocean: O_T3 / barge
  # Conditional T/I, which presumes no loss in the barge; Rsys is to be preferred. y is the chance
  # of transport at a dam if no fish died.
  Rcond: (y1 * R1 + y2 * R2 + y3 * R3 + y4 * assumed_ratio) / (y1 / S[LGR] / S[LGO] / S[LMO] + y2 / S[LGO] / S[LMO] + y3 / S[LMO] + y4)
  y1: p[LGR] * rate[LGR_T]
  y2: (1 - y1) * p[LGO] * rate[LGO_T]
  y3: (1 - y1 - y2) * p[LMO] * rate[LMO_T]
  y4: (1 - y1 - y2 - y3) * p[MCN] * rate[MCN_T]
  # Return at each age, and the age composition of returning adults.
  Y{age}: given(reach(REL, aBON{age}), assumed)
  A{age}: Y{age} / SAR_BON
  # Conditional return: at an age, of fish that were barged or passed the last dam and did not
  # return younger.
  to_ocean: reach(REL, [LGR_T, LGO_T, LMO_T, MCN_T, BON])
  mu1: Y1 / to_ocean
  mu2: Y2 / (to_ocean - Y1)
  mu3: Y3 / (to_ocean - Y1 - Y2)
  # The same for untagged fish, at their transport rates.
  SAR_BON_U: given(SAR_BON, untagged)
  SAR_LGR_U: given(SAR_LGR, untagged)
  S_A_U: given(S_A, untagged)
  Rsys_U: given(Rsys, untagged)
  RC1_U: given(RC1, untagged)
  RC2_U: given(RC2, untagged)
  RC3_U: given(RC3, untagged)
  A{age}_U: given(A{age}, untagged)
  mu1_U: given(mu1, untagged)
  mu2_U: given(mu2, untagged)
  mu3_U: given(mu3, untagged)
  D1_U: D1 * RC1_U / R1
  D2_U: D2 * RC2_U / R2
  D3_U: D3 * RC3_U / R3
  # By group: NT stayed in the river, and T1 was transported at site 1.
  A1_NT: phi[BON->aBON1] / O_NT
  A2_NT: phi[BON->aBON2] / O_NT
  A3_NT: phi[BON->aBON3] / O_NT
  mu1_NT: phi[BON->aBON1]
  mu2_NT: phi[BON->aBON2] / (1 - phi[BON->aBON1])
  mu3_NT: phi[BON->aBON3] / (1 - phi[BON->aBON1] - phi[BON->aBON2])
  A1_T1: phi[LGR_T->aBON1] / O_T1
  A2_T1: phi[LGR_T->aBON2] / O_T1
  A3_T1: phi[LGR_T->aBON3] / O_T1
  mu1_T1: phi[LGR_T->aBON1]
  mu2_T1: phi[LGR_T->aBON2] / (1 - phi[LGR_T->aBON1])
  mu3_T1: phi[LGR_T->aBON3] / (1 - phi[LGR_T->aBON1] - phi[LGR_T->aBON2])
  A1_T2: phi[LGO_T->aBON1] / O_T2
  A2_T2: phi[LGO_T->aBON2] / O_T2
  A3_T2: phi[LGO_T->aBON3] / O_T2
  mu1_T2: phi[LGO_T->aBON1]
  mu2_T2: phi[LGO_T->aBON2] / (1 - phi[LGO_T->aBON1])
  mu3_T2: phi[LGO_T->aBON3] / (1 - phi[LGO_T->aBON1] - phi[LGO_T->aBON2])
  A2_T3: phi[LMO_T->aBON2] / O_T3
  A3_T3: phi[LMO_T->aBON3] / O_T3
  mu2_T3: given(phi[LMO_T->aBON2] / (1 - phi[LMO_T->aBON1]), assumed)
  mu3_T3: given(phi[LMO_T->aBON3] / (1 - phi[LMO_T->aBON1] - phi[LMO_T->aBON2]), assumed)
  # T/I and D by dam and age.
  R11: phi[LGR_T->aBON1] / (S[LGR] * S[LGO] * S[LMO] * S[MCN] * S[JD] * phi[BON->aBON1])
  D11: R11 * S[LGR] * S[LGO] * S[LMO] * S[MCN] * S[JD] / barge
  R12: phi[LGR_T->aBON2] / (S[LGR] * S[LGO] * S[LMO] * S[MCN] * S[JD] * phi[BON->aBON2])
  D12: R12 * S[LGR] * S[LGO] * S[LMO] * S[MCN] * S[JD] / barge
  R13: phi[LGR_T->aBON3] / (S[LGR] * S[LGO] * S[LMO] * S[MCN] * S[JD] * phi[BON->aBON3])
  D13: R13 * S[LGR] * S[LGO] * S[LMO] * S[MCN] * S[JD] / barge
  R21: phi[LGO_T->aBON1] / (S[LGO] * S[LMO] * S[MCN] * S[JD] * phi[BON->aBON1])
  D21: R21 * S[LGO] * S[LMO] * S[MCN] * S[JD] / barge
  R22: phi[LGO_T->aBON2] / (S[LGO] * S[LMO] * S[MCN] * S[JD] * phi[BON->aBON2])
  D22: R22 * S[LGO] * S[LMO] * S[MCN] * S[JD] / barge
  R23: phi[LGO_T->aBON3] / (S[LGO] * S[LMO] * S[MCN] * S[JD] * phi[BON->aBON3])
  D23: R23 * S[LGO] * S[LMO] * S[MCN] * S[JD] / barge
  R32: phi[LMO_T->aBON2] / (S[LMO] * S[MCN] * S[JD] * phi[BON->aBON2])
  D32: R32 * S[LMO] * S[MCN] * S[JD] / barge
  R33: phi[LMO_T->aBON3] / (S[LMO] * S[MCN] * S[JD] * phi[BON->aBON3])
  D33: R33 * S[LMO] * S[MCN] * S[JD] / barge
  # The parameters, by site number and then age. Nothing above needs them.
  S1: S[REL]
  S2: S[LGR]
  S3: S[LGO]
  S4: S[LMO]
  S5: S[MCN]
  S6: S[JD]
  p1: p[LGR]
  p2: p[LGO]
  p3: p[LMO]
  p4: p[MCN]
  p5: p[JD]
  p6: p[BON]
  c1: rate[LGR_C]
  c2: rate[LGO_C]
  c3: rate[LMO_C]
  c4: rate[MCN_C]
  c5: rate[JD_C]
  t1: rate[LGR_T]
  t2: rate[LGO_T]
  t3: rate[LMO_T]
  t4: rate[MCN_T]
  S7{age}: phi[BON->aBON{age}]
  p7{age}: p[aBON{age}]
  lambda{age}: lambda[aBON{age}->aLGR{age}]
