# A design of format version 1 that uses every part of the untimed language. Its data are simulated.
format_version: 1
name: Format version 1 (simulated)
states:
  age: {values: [1, 2], changes: forward}
paths:
  - R -> F -> 01, Dam
  - 01, Dam -> Weir:{age} -> End:{age}
  - Barged -> Weir:1
junctions: [F]
parameters:
  gain: ratio
sites:
  R: {covariates: {km: 12}}
  01: {codes: [rx1, rx2], survival: middle, detection: {origin: {H: 0.8, W: free}}}
  Dam: {survival: middle, outcomes: [Kept, Barged], routing: {"Weir:2": 0.4}}
  Barged: {weights: {"Weir:1": "gain * S[Dam]"}}
  Weir: {pool: adult}
  End: {lines: [EndA, EndB], fate: known}
effects:
  survival: {R: "s(flow, k=5) + (1 | lot)"}
  detection: {Weir: length}
groups:
  lot: {a: {flow: 1}, b: {flow: 3}, c: {flow: 4}, d: {flow: 7}, e: {flow: 9}, f: {flow: 12}}
shared: [detection]
priors:
  p[Dam]: 6 of 10
  psi[R]: dirichlet(2, 3)
constants:
  share: {mean: 0.9, sd: 0.02}
scenarios:
  no_barge: {"rate[Barged]": 0}
metrics:
  overall: reach(R, End)
  benefit: share * overall / given(overall, no_barge)
layout:
  R: [0, 0]
