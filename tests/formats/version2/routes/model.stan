// Format version 1 (simulated)
//
// Release-recapture on a directed graph, written by branchstan 0.1.0.
//
// An animal leaving site u survives to the next sites with probability S(u), takes the route to v
// with probability psi(u, v), and is detected at v with probability p(v). With phi = S * psi and
// q = 1 - p, it is next seen at w, or never seen again, with probability
//
//   Q(u, w) = sum over edges u->v of phi(u, v) * (p(v) if v = w, else q(v) * Q(v, w))
//   chi(u)  = 1 - S(u) + sum over edges u->v of phi(u, v) * q(v) * chi(v)
//
// and log L = sum of m(u, w) * log Q(u, w) + sum of z(u) * log chi(u), for m animals next seen
// and z never seen again. Where one route joins u to w, log Q is a sum of logs, so the counts are
// folded into one count for each reach, route, detection and miss. Only a stretch where routes part
// and rejoin unseen needs a sum. The lines of an array are sites with no loss between them.
// Animals with equal covariates form a class; a vector has an entry for each class that differs.
//
// mu:
//     1  mu_S
//     2  mu_p
//     3  mu_S[adult]
//
// logit_S:
//     1  survival:intercept (H)
//     2  middle (H)
//     3  S[Weir:2] (H)
//     4  S[Weir:1] (H)
//     5  survival:intercept (W)
//     6  middle (W)
//     7  S[Weir:2] (W)
//     8  S[Weir:1] (W)
//
// free_stick:
//     1  [R->01] (H), of the animals that no earlier route took
//     2  [01->Weir:1] (H), of the animals that no earlier route took
//     3  [Weir:1->End:1] (H), of the animals that no earlier route took
//     4  [R->01] (W), of the animals that no earlier route took
//     5  [01->Weir:1] (W), of the animals that no earlier route took
//     6  [Weir:1->End:1] (W), of the animals that no earlier route took
//
// free_p:
//     1  p[Dam]
//
// logit_p:
//     1  detection:intercept
//     2  p[EndA]
//     3  p[EndB]
//     4  p[01] for origin W
//
// free_rate:
//     1  rate[Kept] (H)
//     2  rate[Barged] (H)
//     3  rate[Kept] (W)
//     4  rate[Barged] (W)
//
// ratio:
//     1  gain (H)
//     2  gain (W)
//
// slope:
//     1  survival:flow
//     2  detection:length
//
// sigma:
//     1  survival:sd(s(flow))
//     2  survival:sd((1 | lot))
//
// psi:
//     1  1
//     2  psi[R->01] (H)
//     3  psi[R->01] (W)
//     4  psi[R->Dam] (H)
//     5  psi[R->Dam] (W)
//     6  psi[01->Weir:1] (H)
//     7  psi[01->Weir:1] (W)
//     8  psi[01->Weir:2] (H)
//     9  psi[01->Weir:2] (W)
//    10  psi[Dam->Weir:1]
//    11  psi[Dam->Weir:2]
//    12  psi[Weir:1->End:1] (H)
//    13  psi[Weir:1->End:1] (W)
//    14  psi[Weir:1->End:2] (H)
//    15  psi[Weir:1->End:2] (W)
//
// rate:
//     1  rate[Kept] (H)
//     2  rate[Kept] (W)
//     3  rate[Barged] (H)
//     4  rate[Barged] (W)
//
// other:
//     1  gain (H)
//     2  gain (W)

functions {
  /**
   * Route shares at forks of one width, from each route's share of the animals that are left.
   *
   * Independent Beta(a[k], a[k+1] + ... + a[width]) sticks give Dirichlet(a) shares.
   *
   * @param stick the first route's stick at every fork, then the second's, and so on
   * @param mass  what each fork's free routes add up to: 1, less any fixed shares
   * @param width the number of free routes
   * @return the first route's share at every fork, then the second's, and so on
   */
  vector break_sticks(vector stick, vector mass, int width) {
    int n = rows(mass);
    vector[n * width] share;
    vector[n] left = mass;
    for (k in 1:(width - 1)) {
      vector[n] taken = left .* stick[((k - 1) * n + 1):(k * n)];
      share[((k - 1) * n + 1):(k * n)] = taken;
      left = left - taken;
    }
    share[((width - 1) * n + 1):(width * n)] = left;
    return share;
  }

  /**
   * Products of chosen entries.
   *
   * @param x     the entries
   * @param index for each factor, the entry that each product takes
   * @return the products
   */
  vector multiply_entries(vector x, array[,] int index) {
    vector[size(index[1])] result = x[index[1]];
    for (k in 2:size(index)) {
      result = result .* x[index[k]];
    }
    return result;
  }

  /**
   * Sums of chosen entries.
   *
   * @param x     the entries
   * @param index for each term, the entry that each sum takes
   * @return the sums
   */
  vector add_entries(vector x, array[,] int index) {
    vector[size(index[1])] result = x[index[1]];
    for (k in 2:size(index)) {
      result = result + x[index[k]];
    }
    return result;
  }

  /**
   * Solve x[u] = first[u] + sum over edges u->v of weight(u, v) * x[v] on an acyclic graph.
   *
   * Sums are numbered from the end of the graph backward, so one pass is enough and no route is
   * ever listed. Each step adds one edge to each of a run of sums.
   *
   * @param first  each sum's constant term
   * @param weight each edge's weight, in the order of the steps
   * @param next   for each edge, the sum at its far end
   * @param step   for each step: its first and last sum, then its first and last edge
   * @return x
   */
  vector sum_over_routes(vector first, vector weight, array[] int next, array[,] int step) {
    vector[rows(first)] x = first;
    for (s in 1:size(step)) {
      x[step[s, 1]:step[s, 2]] = x[step[s, 1]:step[s, 2]]
        + weight[step[s, 3]:step[s, 4]] .* x[next[step[s, 3]:step[s, 4]]];
    }
    return x;
  }

  /**
   * The log density, up to a constant, of a mixture of two normals: each reach is like the others,
   * or with a small chance stands apart, as a deadly reach does.
   *
   * @param x       logit survivals
   * @param centre  the centre of each one's pool
   * @param spread  the sd within a pool
   * @param chance  the chance of standing apart
   * @param mean_apart the mean of a reach that stands apart
   * @param sd_apart   and its sd
   * @return the sum of the log densities
   */
  real pooled_or_apart(vector x, vector centre, real spread, real chance, real mean_apart,
                       real sd_apart) {
    return sum(log((1 - chance) / spread * exp(square(x - centre) / (-2 * square(spread)))
                   + chance / sd_apart * exp(square(x - mean_apart) / (-2 * square(sd_apart)))));
  }
}

data {
  // How far each effect is centred, which bears on speed alone
  array[9] int<lower=1> z_sigma;  // each effect's scale
  vector[9] z_information;  // what the data know of it
  vector[9] z_pull;  // that, times their guess at it

  // From the parameters to each site's probabilities
  vector[5] fixed;  // values that the design fixes
  array[6] int<lower=1> sticks_2;  // at forks of 2 routes
  vector[6] mass_2;  // what their shares add up to

  // survival ~ s(flow, k=5) + (1 | lot)
  array[12] int<lower=1> S_effect_1_term_1_row;
  array[6] int<lower=1> S_effect_1_term_1_column;
  vector[6] S_effect_1_term_1;  // flow
  array[12] int<lower=1> S_effect_1_term_2_row;
  matrix[6, 3] S_effect_1_term_2;  // s(flow)
  array[12] int<lower=1> S_effect_1_term_3_row;
  array[6] int<lower=1> S_effect_1_term_3_column;
  vector[6] S_effect_1_term_3;  // (1 | lot)
  array[2] int<lower=1> S_effect_1_base;  // values at average covariates
  array[12] int<lower=1> S_effect_1_intercept;
  array[10] int<lower=1> S_index;  // S in base
  array[15] int<lower=1> psi_index;  // psi in base

  // detection ~ length
  array[6] int<lower=1> p_effect_2_term_1_row;
  array[3] int<lower=1> p_effect_2_term_1_column;
  vector[3] p_effect_2_term_1;  // length
  array[1] int<lower=1> p_effect_2_base;  // values at average covariates
  array[6] int<lower=1> p_effect_2_intercept;
  array[8] int<lower=1> p_index;  // p in base
  array[4] int<lower=1> rate_index;  // rate in base
  array[2] int<lower=1> other_index;  // other in base
  array[40] int<lower=1> edge_S;  // for each edge
  array[40] int<lower=1> edge_psi;
  array[2, 2] int<lower=1> edge_factors;  // in the factors, then their complements
  array[1, 2] int<lower=1> outflow_edges;  // the weighted edges from each site

  // Counts where the route is known
  vector[2] n_moved;  // took a weighted edge
  array[2] int<lower=1> at_moved;  // and where they are in phi
  vector[20] n_survived;  // survived a reach
  array[20] int<lower=1> at_survived;  // and where they are in S
  vector[14] n_routed;  // took a route
  array[14] int<lower=1> at_routed;  // and where they are in psi
  vector[13] n_seen;  // detected
  array[13] int<lower=1> at_seen;  // and where they are in p
  vector[5] n_missed;  // passed undetected
  array[5] int<lower=1> at_missed;  // and where they are in q
  vector[4] n_taken;  // had an outcome
  array[4] int<lower=1> at_taken;  // and where they are in rate
  vector[4] n_passed_over;  // did not have it
  array[4] int<lower=1> at_passed_over;  // and where they are in (1 - rate)

  // Stretches where routes part and rejoin unseen
  array[48] int<lower=1> stretch_edge;  // for each term: its edge,
  array[48] int<lower=1> stretch_missed;  // the miss at its end,
  array[48] int<lower=1> stretch_next;  // and the sum there
  array[5, 4] int<lower=1> stretch_step;
  vector[16] n_stretch;  // crossed a stretch
  array[16] int<lower=1> at_stretch;  // and where they are in stretch

  // Never seen again
  array[47] int<lower=1> chi_S;  // each site's survival
  array[81] int<lower=1> chi_edge;  // for each term: its edge,
  array[81] int<lower=1> chi_missed;  // the miss at its end,
  array[81] int<lower=1> chi_next;  // and the sum there
  array[7, 4] int<lower=1> chi_step;
  vector[42] n_chi;  // never seen again
  array[42] int<lower=1> at_chi;  // and where they are in chi
  array[8] int<lower=1> logit_S_pool;  // the pool of each
  vector[6] free_stick_prior_a;  // an argument of the prior
  vector[6] free_stick_prior_b;  // an argument of the prior
}

parameters {
  vector[3] mu;  // the centre of each pool, on the logit scale
  vector[8] logit_S;  // survival
  vector<lower=0, upper=1>[6] free_stick;  // a route's share of the animals not taken by earlier routes
  vector<lower=0, upper=1>[1] free_p;  // detection
  vector[4] logit_p;  // detection
  vector<lower=0, upper=1>[4] free_rate;  // the chance of an outcome, given detection and no earlier outcome
  vector<lower=0>[2] ratio;  // named ratios in edge weights
  vector[2] slope;  // slopes on standardised covariates
  vector<lower=0>[2] sigma;  // the scale of each random effect or spline
  vector[9] raw_z;  // z, as the sampler moves it
}

transformed parameters {
  vector[9] z_precision = 1 + z_information .* square(sigma)[z_sigma];
  vector[9] z = (z_pull .* sigma[z_sigma] + raw_z .* sqrt(z_precision)) ./ z_precision;  // random effects and spline coefficients, in units of their scale
}

model {
  target += -0.5 * sum(log(z_precision));  // the Jacobian from raw_z to z

  // From the parameters to each site's probabilities
  vector[30] value = append_row(append_row(inv_logit(logit_S), append_row(free_stick, free_p)), append_row(append_row(inv_logit(logit_p), free_rate), append_row(ratio, fixed)));  // free and fixed values; tied sites pick the same entry
  vector[6] stick_2 = value[sticks_2];
  vector[12] share_2 = break_sticks(stick_2, mass_2, 2);
  vector[42] base = append_row(value, share_2);
  // survival ~ s(flow, k=5) + (1 | lot)
  vector[12] S_effect_1 = inv_logit(logit(base[S_effect_1_base])[S_effect_1_intercept]
    + (S_effect_1_term_1 .* (slope[1:1])[S_effect_1_term_1_column])[S_effect_1_term_1_row]
    + (S_effect_1_term_2 * (sigma[1] * z[1:3]))[S_effect_1_term_2_row]
    + (S_effect_1_term_3 .* (sigma[2] * z[4:9])[S_effect_1_term_3_column])[S_effect_1_term_3_row]);
  vector[22] S = append_row(S_effect_1, base[S_index]);  // survival from a site to the next
  vector[15] psi = base[psi_index];  // route shares
  // detection ~ length
  vector[6] p_effect_2 = inv_logit(logit(base[p_effect_2_base])[p_effect_2_intercept]
    + (p_effect_2_term_1 .* (slope[2:2])[p_effect_2_term_1_column])[p_effect_2_term_1_row]);
  vector[14] p = append_row(p_effect_2, base[p_index]);  // detection
  vector[4] rate = base[rate_index];  // outcomes of detection
  vector[2] other = base[other_index];  // named parameters and numbers
  vector[14] q = 1 - p;
  vector[57] factors = append_row(append_row(S, psi), append_row(p, append_row(rate, other)));
  vector[42] phi = append_row(S[edge_S] .* psi[edge_psi], multiply_entries(append_row(factors, 1 - factors), edge_factors));  // takes the edge and survives it
  vector[2] outflow = add_entries(append_row(phi, 0), outflow_edges);  // survival, where edges have weights
  if (max(outflow) > 1 + 1e-12) target += negative_infinity();

  // Counts where the route is known
  target += dot_product(n_moved, log(phi[at_moved]));  // took a weighted edge
  target += dot_product(n_survived, log(S[at_survived]));  // survived a reach
  target += dot_product(n_routed, log(psi[at_routed]));  // took a route
  target += dot_product(n_seen, log(p[at_seen]));  // detected
  target += dot_product(n_missed, log(q[at_missed]));  // passed undetected
  target += dot_product(n_taken, log(rate[at_taken]));  // had an outcome
  target += dot_product(n_passed_over, log((1 - rate)[at_passed_over]));  // did not have it

  // Stretches where routes part and rejoin unseen
  vector[48] stretch_weight = phi[stretch_edge] .* q[stretch_missed];
  vector[31] stretch_first = append_row(1, rep_vector(0, 30));
  vector[31] stretch = sum_over_routes(stretch_first, stretch_weight, stretch_next, stretch_step);
  target += dot_product(n_stretch, log(stretch[at_stretch]));  // crossed a stretch

  // Never seen again
  vector[81] chi_weight = phi[chi_edge] .* q[chi_missed];
  vector[47] chi_first = 1 - append_row(S, outflow)[chi_S];
  vector[47] chi = sum_over_routes(chi_first, chi_weight, chi_next, chi_step);
  target += dot_product(n_chi, log(chi[at_chi]));  // never seen again

  // Priors
  mu ~ normal(0, 2.5);
  vector[8] logit_S_centre = mu[logit_S_pool];
  target += pooled_or_apart(logit_S, logit_S_centre, 1.5, 0.2, -3.0, 3.0);
  free_stick ~ beta(free_stick_prior_a, free_stick_prior_b);  // a Dirichlet on each fork's shares
  free_p ~ beta(7, 5);
  logit_p ~ normal(mu[2], 1.5);
  free_rate ~ beta(1, 1);
  ratio ~ lognormal(0, 1);
  slope ~ normal(0, 1.5);
  sigma ~ normal(0, 1);
  z ~ normal(0, 1);
}
