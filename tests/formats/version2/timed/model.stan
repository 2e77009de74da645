// Written by branchstan. A timed branching model of Format version 1 (simulated).
// Time is cut into 62 rows, 2 a day, and every unseen route and time of
// arrival is summed out.
//
// Coefficients are on unbounded scales, and slopes are for standardised covariates:
//     1  travel:flow
//     2  log travel_median[R->A]
//     3  log travel_median[A->B]
//     4  log travel_median[B->C]
//     5  mu_S
//     6  logit S[R]
//     7  logit S[A]
//     8  logit S[B]
//     9  log travel_spread[R->A]
//    10  log travel_spread[A->B]
//    11  log travel_spread[B->C]
//    12  mu_p
//    13  logit p[A]
//    14  logit p[B]
functions {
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

  /**
   * Sums of unequal length: terms are added in fours, and then each sum's fours.
   *
   * @param terms the first of every four, then the second of every four, and so on
   * @param fours the fours of each sum, counted from 2 and padded with 1
   * @param n the number of sums
   */
  vector sum_terms(vector terms, data array[] int fours, int n) {
    int m = rows(terms) %/% 4;
    vector[m + 1] sums = append_row(0, terms[1:m] + terms[(m + 1):(2 * m)]
                                       + terms[(2 * m + 1):(3 * m)] + terms[(3 * m + 1):(4 * m)]);
    return to_matrix(sums[fours], n, size(fours) %/% n) * rep_vector(1, size(fours) %/% n);
  }

  /**
   * The chance that a lognormal journey spans a whole number of bins, for an animal that sets off
   * at a uniformly random moment of its bin. It is a second difference of the expected excess of
   * the journey over a cut, taken from the cut's nearer tail to keep small digits.
   *
   * @param location log median in bins, for each distribution
   * @param spread sd of the log, for each distribution
   * @param kind the distribution of each cut
   * @param cuts whole numbers of bins from -1, in runs of three or more
   * @param side 1 where a cut is measured from the upper tail, else -1
   * @param sided as kind, but counted on from the last distribution for the upper tail
   * @param three the cut below the lag of every chance wanted, then those at it, then those above
   * @param kind_of_lag the distribution of each chance wanted
   */
  vector lognormal_lags(vector location, vector spread, data array[] int kind, data vector cuts,
                        data vector side, data array[] int sided, data array[] int three,
                        data array[] int kind_of_lag) {
    int n = rows(cuts);
    vector[n] positive = fmax(cuts, 1e-100);
    vector[rows(spread)] scale = inv(spread) / sqrt2();
    vector[rows(spread)] mean_time = exp(location + 0.5 * square(spread));
    vector[n] z = (side .* log(positive)) .* scale[kind];
    // The second half of each of these is for the upper tail.
    vector[n] of_time = z - append_row(-scale .* (location + square(spread)), scale .* (location + square(spread)))[sided];
    vector[n] of_animals = z - append_row(-scale .* location, scale .* location)[sided];
    vector[n] excess = append_row(-mean_time, mean_time)[sided] .* erfc(of_time) - (side .* positive) .* erfc(of_animals);
    // Lower-tail cuts lack the mean less the cut, which matters only where the side changes.
    matrix[size(three) %/% 3, 3] is_lower = to_matrix((1 - side)[three], size(three) %/% 3, 3);
    matrix[size(three) %/% 3, 3] lower_cuts = to_matrix(((1 - side) .* cuts)[three], size(three) %/% 3, 3);
    vector[3] bend = [0.5, -1, 0.5]';
    return to_matrix(excess[three], size(three) %/% 3, 3) * bend + ((is_lower * bend) .* mean_time[kind_of_lag] - lower_cuts * bend);
  }

  /** As lognormal_lags, for a known moment of setting off: cuts are the times to each bin's edges. */
  vector lognormal_lags_from(vector location, vector spread, data array[] int kind, data vector cuts,
                             data vector side, data array[] int first) {
    int n = rows(cuts);
    vector[n] z = (side / sqrt2()) .* (log(fmax(cuts, 1e-100)) - location[kind]) ./ spread[kind];
    vector[n] tails = (0.5 * side) .* erfc(z);
    return (tails[1:(n - 1)] - tails[2:n] + 0.5 * (side[2:n] - side[1:(n - 1)]))[first];
  }

  /**
   * For each row, a Chebyshev series at its own point, by Clenshaw's recurrence.
   *
   * @param series rows by two or more coefficients
   * @param x points from -1 to 1
   */
  vector chebyshev(matrix series, vector x) {
    int n = cols(series);
    vector[rows(x)] twice = 2 * x;
    vector[rows(x)] next = rep_vector(0, rows(x));
    vector[rows(x)] total = series[:, n];
    for (k in 1:(n - 2)) {
      vector[rows(x)] sum_so_far = series[:, n - k] + twice .* total - next;
      next = total;
      total = sum_so_far;
    }
    return series[:, 1] + x .* total - next;
  }
}
data {
  // The priors, and the approximate posterior by which the sampler's coordinates are whitened.
  int use_priors;
  vector[14] centre;
  matrix[14, 14] scale;
  array[9] int normal_at;
  vector[9] normal_mean;
  vector[9] normal_sd;
  array[2] int reach_at;
  array[2] int reach_centre_at;
  real pooled_spread;
  vector[2] reach_sign;
  vector[2] reach_shift;
  real apart_chance;
  real apart_mean;
  real apart_sd;
  array[2] int receiver_at;
  array[2] int receiver_centre_at;
  array[1] int beta_at;
  vector[1] beta_a;
  vector[1] beta_b;

  // A predictor x is x_offset + x_design * coefficient[x_at]; x_row spreads its distinct rows out.
  array[23] int p_2_1_seen_in;
  vector[23] p_2_1_seen;
  vector[1] p_2_1_offset;
  matrix[1, 1] p_2_1_design;
  array[1] int p_2_1_at;
  array[62] int p_2_1_row;
  array[23] int p_3_1_seen_in;
  vector[23] p_3_1_seen;
  vector[1] p_3_1_offset;
  matrix[1, 1] p_3_1_design;
  array[1] int p_3_1_at;
  array[62] int p_3_1_row;
  array[24] int p_4_1_seen_in;
  vector[24] p_4_1_seen;
  vector[31] travel_1_offset;
  matrix[31, 2] travel_1_design;
  array[2] int travel_1_at;
  array[31] int travel_1_row;
  vector[1] log_spread_1_offset;
  matrix[1, 1] log_spread_1_design;
  array[1] int log_spread_1_at;
  array[31] int log_spread_1_row;
  matrix[11, 25] to_terms_1;
  vector[11] remainder_1;
  vector[2] nodes_1;
  matrix[2, 2] to_series_1;
  vector[1] survival_1_offset;
  matrix[1, 1] survival_1_design;
  array[1] int survival_1_at;
  array[62] int survival_1_row;
  vector[31] travel_2_offset;
  matrix[31, 2] travel_2_design;
  array[2] int travel_2_at;
  array[31] int travel_2_row;
  vector[1] log_spread_2_offset;
  matrix[1, 1] log_spread_2_design;
  array[1] int log_spread_2_at;
  array[31] int log_spread_2_row;
  matrix[11, 25] to_terms_2;
  vector[11] remainder_2;
  vector[2] nodes_2;
  matrix[2, 2] to_series_2;
  vector[1] survival_2_offset;
  matrix[1, 1] survival_2_design;
  array[1] int survival_2_at;
  array[62] int survival_2_row;
  vector[31] travel_3_offset;
  matrix[31, 2] travel_3_design;
  array[2] int travel_3_at;
  array[31] int travel_3_row;
  vector[1] log_spread_3_offset;
  matrix[1, 1] log_spread_3_design;
  array[1] int log_spread_3_at;
  array[31] int log_spread_3_row;
  matrix[12, 33] to_terms_3;
  vector[12] remainder_3;
  vector[2] nodes_3;
  matrix[2, 2] to_series_3;
  vector[1] survival_3_offset;
  matrix[1, 1] survival_3_design;
  array[1] int survival_3_at;
  array[62] int survival_3_row;
  array[62] int from_1_cell;
  array[62] int from_1_row;
  vector[24] from_1_ended;
  array[24] int from_1_ending;
  array[48] int from_2_segment;
  vector[48] from_2_moved;
  array[158] int from_2_start;
  array[62] int from_2_cell;
  array[62] int from_2_row;
  vector[13] from_2_ended;
  array[13] int from_2_ending;
  array[62] int from_2_by_3_before;
  array[62] int from_2_by_3_after;
  vector[62] from_2_by_3_share;
  array[216] int from_2_by_3_1_window;
  array[18] int from_2_by_3_1_which;
  array[2] int from_2_by_3_1_kinds;
  vector[70] from_2_by_3_1_cuts;
  vector[70] from_2_by_3_1_side;
  array[70] int from_2_by_3_1_kind;
  array[70] int from_2_by_3_1_sided;
  array[198] int from_2_by_3_1_three;
  array[66] int from_2_by_3_1_kind_of_lag;
  array[19] int from_2_by_3_kinds;
  vector[202] from_2_by_3_cuts;
  vector[202] from_2_by_3_side;
  array[202] int from_2_by_3_kind;
  array[202] int from_2_by_3_sided;
  array[474] int from_2_by_3_three;
  array[158] int from_2_by_3_kind_of_lag;
  array[158] int from_2_by_3_start;
  array[158] int from_2_by_3_source;
  array[54] int from_3_segment;
  vector[54] from_3_moved;
  array[169] int from_3_start;
  array[62] int from_3_cell;
  array[62] int from_3_row;
  vector[14] from_3_ended;
  array[14] int from_3_ending;
  array[62] int from_3_by_2_before;
  array[62] int from_3_by_2_after;
  vector[62] from_3_by_2_share;
  array[198] int from_3_by_2_1_window;
  array[18] int from_3_by_2_1_which;
  array[2] int from_3_by_2_1_kinds;
  vector[54] from_3_by_2_1_cuts;
  vector[54] from_3_by_2_1_side;
  array[54] int from_3_by_2_1_kind;
  array[54] int from_3_by_2_1_sided;
  array[150] int from_3_by_2_1_three;
  array[50] int from_3_by_2_1_kind_of_lag;
  array[16] int from_3_by_2_kinds;
  vector[195] from_3_by_2_cuts;
  vector[195] from_3_by_2_side;
  array[195] int from_3_by_2_kind;
  array[195] int from_3_by_2_sided;
  array[798] int from_3_by_2_three;
  array[266] int from_3_by_2_kind_of_lag;
  array[266] int from_3_by_2_start;
  array[169] int from_3_by_2_source;
  array[210] int from_3_by_2_sums;
  array[452] int from_3_by_2_journey;
  array[452] int from_3_by_2_onward;
  array[30] int from_4_segment;
  vector[30] from_4_moved;
  array[4] int from_4_cell;
  array[4] int from_4_row;
  vector[4] from_4_ended;
  array[4] int from_4_ending;
  array[44] int from_4_by_1_1_window;
  array[4] int from_4_by_1_1_which;
  array[2] int from_4_by_1_1_kinds;
  vector[52] from_4_by_1_1_cuts;
  vector[52] from_4_by_1_1_side;
  array[52] int from_4_by_1_1_kind;
  array[50] int from_4_by_1_1_first;
  array[10] int from_4_by_1_kinds;
  vector[54] from_4_by_1_cuts;
  vector[54] from_4_by_1_side;
  array[54] int from_4_by_1_kind;
  array[45] int from_4_by_1_first;
  array[45] int from_4_by_1_start;
  array[30] int from_4_by_1_source;
  array[9] int from_4_by_1_sums;
  array[28] int from_4_by_1_journey;
  array[28] int from_4_by_1_onward;
  array[25] int from_5_segment;
  vector[25] from_5_moved;
  array[2] int from_5_cell;
  array[2] int from_5_row;
  vector[2] from_5_ended;
  array[2] int from_5_ending;
  array[22] int from_5_by_1_1_window;
  array[22] int from_5_by_1_1_which;
  array[2] int from_5_by_1_1_kinds;
  vector[52] from_5_by_1_1_cuts;
  vector[52] from_5_by_1_1_side;
  array[52] int from_5_by_1_1_kind;
  array[50] int from_5_by_1_1_first;
  array[9] int from_5_by_1_kinds;
  vector[69] from_5_by_1_cuts;
  vector[69] from_5_by_1_side;
  array[69] int from_5_by_1_kind;
  array[66] int from_5_by_1_first;
  array[66] int from_5_by_1_start;
  array[25] int from_5_by_1_source;
  array[28] int from_5_by_1_sums;
  array[68] int from_5_by_1_journey;
  array[68] int from_5_by_1_onward;
  array[21] int from_6_segment;
  vector[21] from_6_moved;
  array[6] int from_6_cell;
  array[6] int from_6_row;
  vector[6] from_6_ended;
  array[6] int from_6_ending;
  array[66] int from_6_by_1_1_window;
  array[6] int from_6_by_1_1_which;
  array[2] int from_6_by_1_1_kinds;
  vector[52] from_6_by_1_1_cuts;
  vector[52] from_6_by_1_1_side;
  array[52] int from_6_by_1_1_kind;
  array[50] int from_6_by_1_1_first;
  array[9] int from_6_by_1_kinds;
  vector[48] from_6_by_1_cuts;
  vector[48] from_6_by_1_side;
  array[48] int from_6_by_1_kind;
  array[39] int from_6_by_1_first;
  array[39] int from_6_by_1_start;
  array[21] int from_6_by_1_source;
  array[9] int from_6_by_1_sums;
  array[28] int from_6_by_1_journey;
  array[28] int from_6_by_1_onward;
  array[21] int from_7_segment;
  vector[21] from_7_moved;
  array[4] int from_7_cell;
  array[4] int from_7_row;
  vector[4] from_7_ended;
  array[4] int from_7_ending;
  array[44] int from_7_by_1_1_window;
  array[4] int from_7_by_1_1_which;
  array[2] int from_7_by_1_1_kinds;
  vector[52] from_7_by_1_1_cuts;
  vector[52] from_7_by_1_1_side;
  array[52] int from_7_by_1_1_kind;
  array[50] int from_7_by_1_1_first;
  array[9] int from_7_by_1_kinds;
  vector[73] from_7_by_1_cuts;
  vector[73] from_7_by_1_side;
  array[73] int from_7_by_1_kind;
  array[76] int from_7_by_1_first;
  array[76] int from_7_by_1_start;
  array[21] int from_7_by_1_source;
  array[25] int from_7_by_1_sums;
  array[76] int from_7_by_1_journey;
  array[76] int from_7_by_1_onward;
}
parameters {
  vector[14] whitened;
}
transformed parameters {
  vector[14] coefficient;
  {
    vector[14] values = centre + scale * whitened;
    coefficient = values[1:14];
  }
}
model {
  if (use_priors) {
    target += -0.5 * dot_self((coefficient[normal_at] - normal_mean) ./ normal_sd);
    // Beta priors on probabilities, carried to the logit scale.
    target += dot_product(beta_a, log_inv_logit(coefficient[beta_at]))
              + dot_product(beta_b, log_inv_logit(-coefficient[beta_at]));
    // Logit survivals are pooled. A hazard counts as the odds of dying in a typical journey.
    vector[size(reach_at)] logit_S = reach_sign .* coefficient[reach_at] + reach_shift;
    vector[size(reach_at)] mu_S = coefficient[reach_centre_at];
    target += pooled_or_apart(logit_S, mu_S, pooled_spread, apart_chance, apart_mean, apart_sd);
    // Logit detections are pooled.
    target += -0.5 * dot_self((coefficient[receiver_at] - coefficient[receiver_centre_at]) / pooled_spread);
  }

  // Detection at A.
  vector[62] p_2_1 = inv_logit(p_2_1_offset + p_2_1_design * coefficient[p_2_1_at])[p_2_1_row];
  target += dot_product(p_2_1_seen, log(p_2_1[p_2_1_seen_in]));
  vector[62] missed_2 = (1 - p_2_1);

  // Detection at B.
  vector[62] p_3_1 = inv_logit(p_3_1_offset + p_3_1_design * coefficient[p_3_1_at])[p_3_1_row];
  target += dot_product(p_3_1_seen, log(p_3_1[p_3_1_seen_in]));
  vector[62] missed_3 = (1 - p_3_1);

  // Detection at C.
  vector[62] p_4_1 = rep_vector(1.0, 62);
  target += dot_product(p_4_1_seen, log(p_4_1[p_4_1_seen_in]));
  vector[62] missed_4 = (1 - p_4_1);

  // R->A: taking it and surviving on entry.
  vector[62] enter_1 =  inv_logit(survival_1_offset + survival_1_design * coefficient[survival_1_at])[survival_1_row];
  vector[31] location_1 = (travel_1_offset + travel_1_design * coefficient[travel_1_at])[travel_1_row] + log(2);
  vector[31] spread_1 = exp(log_spread_1_offset + log_spread_1_design * coefficient[log_spread_1_at])[log_spread_1_row];

  // A->B: taking it and surviving on entry.
  vector[62] enter_2 =  inv_logit(survival_2_offset + survival_2_design * coefficient[survival_2_at])[survival_2_row];
  vector[31] location_2 = (travel_2_offset + travel_2_design * coefficient[travel_2_at])[travel_2_row] + log(2);
  vector[31] spread_2 = exp(log_spread_2_offset + log_spread_2_design * coefficient[log_spread_2_at])[log_spread_2_row];

  // B->C: taking it and surviving on entry.
  vector[62] enter_3 =  inv_logit(survival_3_offset + survival_3_design * coefficient[survival_3_at])[survival_3_row];
  vector[31] location_3 = (travel_3_offset + travel_3_design * coefficient[travel_3_at])[travel_3_row] + log(2);
  vector[31] spread_3 = exp(log_spread_3_offset + log_spread_3_design * coefficient[log_spread_3_at])[log_spread_3_row];

  // From the last site up. `arrives` holds the chances of next arrivals that the data call for, and
  // `heard` the chance of any later detection.
  // Passing C.
  vector[62] from_1_unheard = rep_vector(1, 62);
  target += dot_product(from_1_ended, log(from_1_unheard[from_1_ending]));
  vector[63] heard_4 = append_row(1 - missed_4 .* from_1_unheard, 0);
  // B->C: moving averages of that, each twice as wide as the last.
  vector[63] averages_3 = heard_4;

  // Passing B.
  // B->C: the pairs of a row and a lag that some animal may have taken.
  vector[size(from_2_by_3_kinds)] from_2_by_3_location = location_3[from_2_by_3_kinds];
  vector[size(from_2_by_3_kinds)] from_2_by_3_spread = spread_3[from_2_by_3_kinds];
  vector[158] from_2_by_3_lags = lognormal_lags(from_2_by_3_location, from_2_by_3_spread, from_2_by_3_kind, from_2_by_3_cuts, from_2_by_3_side, from_2_by_3_sided, from_2_by_3_three, from_2_by_3_kind_of_lag);
  vector[159] from_2_by_3 = append_row(0, from_2_by_3_lags .* enter_3[from_2_by_3_start]);
  vector[158] from_2_arrives
    = from_2_by_3[from_2_by_3_source];
  target += dot_product(from_2_moved, log(from_2_arrives[from_2_segment]));
  // B->C: being heard later, as a sum over 12 stretches of lags.
  matrix[18, 12] from_2_by_3_1_ahead = to_matrix(averages_3[from_2_by_3_1_window], 18, 12);
  vector[18] from_2_by_3_1_own = location_3[from_2_by_3_1_which];
  real from_2_by_3_1_middle = 0.5 * (max(from_2_by_3_1_own) + min(from_2_by_3_1_own));
  real from_2_by_3_1_half = max(from_2_by_3_1_own) - from_2_by_3_1_middle + 0.01;
  vector[2] from_2_by_3_1_location = from_2_by_3_1_middle + from_2_by_3_1_half * nodes_3;
  vector[size(from_2_by_3_1_kinds)] from_2_by_3_1_spread = spread_3[from_2_by_3_1_kinds];
  vector[66] from_2_by_3_1_lags = lognormal_lags(from_2_by_3_1_location, from_2_by_3_1_spread, from_2_by_3_1_kind, from_2_by_3_1_cuts, from_2_by_3_1_side, from_2_by_3_1_sided, from_2_by_3_1_three, from_2_by_3_1_kind_of_lag);
  matrix[12, 2] from_2_by_3_1_weights = to_terms_3 * to_matrix(from_2_by_3_1_lags, 33, 2) + rep_matrix(remainder_3, 2);
  matrix[18, 2] from_2_by_3_1_series = from_2_by_3_1_ahead * (from_2_by_3_1_weights * to_series_3);
  vector[18] from_2_by_3_1_place = (from_2_by_3_1_own - from_2_by_3_1_middle) / from_2_by_3_1_half;
  vector[18] from_2_by_3_1 = chebyshev(from_2_by_3_1_series, from_2_by_3_1_place);
  vector[18] from_2_by_3_heard = from_2_by_3_1;
  vector[62] from_2_unheard = rep_vector(1, 62)
    - enter_3 .* ((1 - from_2_by_3_share) .* from_2_by_3_heard[from_2_by_3_before] + from_2_by_3_share .* from_2_by_3_heard[from_2_by_3_after]);
  target += dot_product(from_2_ended, log(from_2_unheard[from_2_ending]));
  vector[63] heard_3 = append_row(1 - missed_3 .* from_2_unheard, 0);
  // A->B: moving averages of that, each twice as wide as the last.
  vector[63] averages_2 = heard_3;
  vector[158] onward_3 = missed_3[from_2_start] .* from_2_arrives;

  // Passing A.
  // A->B: the pairs of a row and a lag that some animal may have taken.
  vector[size(from_3_by_2_kinds)] from_3_by_2_location = location_2[from_3_by_2_kinds];
  vector[size(from_3_by_2_kinds)] from_3_by_2_spread = spread_2[from_3_by_2_kinds];
  vector[266] from_3_by_2_lags = lognormal_lags(from_3_by_2_location, from_3_by_2_spread, from_3_by_2_kind, from_3_by_2_cuts, from_3_by_2_side, from_3_by_2_sided, from_3_by_2_three, from_3_by_2_kind_of_lag);
  vector[267] from_3_by_2 = append_row(0, from_3_by_2_lags .* enter_2[from_3_by_2_start]);
  vector[size(from_3_by_2_journey)] from_3_by_2_terms = from_3_by_2[from_3_by_2_journey] .* onward_3[from_3_by_2_onward];
  vector[169] from_3_arrives
    = append_row(from_3_by_2, sum_terms(from_3_by_2_terms, from_3_by_2_sums, 42))[from_3_by_2_source];
  target += dot_product(from_3_moved, log(from_3_arrives[from_3_segment]));
  // A->B: being heard later, as a sum over 11 stretches of lags.
  matrix[18, 11] from_3_by_2_1_ahead = to_matrix(averages_2[from_3_by_2_1_window], 18, 11);
  vector[18] from_3_by_2_1_own = location_2[from_3_by_2_1_which];
  real from_3_by_2_1_middle = 0.5 * (max(from_3_by_2_1_own) + min(from_3_by_2_1_own));
  real from_3_by_2_1_half = max(from_3_by_2_1_own) - from_3_by_2_1_middle + 0.01;
  vector[2] from_3_by_2_1_location = from_3_by_2_1_middle + from_3_by_2_1_half * nodes_2;
  vector[size(from_3_by_2_1_kinds)] from_3_by_2_1_spread = spread_2[from_3_by_2_1_kinds];
  vector[50] from_3_by_2_1_lags = lognormal_lags(from_3_by_2_1_location, from_3_by_2_1_spread, from_3_by_2_1_kind, from_3_by_2_1_cuts, from_3_by_2_1_side, from_3_by_2_1_sided, from_3_by_2_1_three, from_3_by_2_1_kind_of_lag);
  matrix[11, 2] from_3_by_2_1_weights = to_terms_2 * to_matrix(from_3_by_2_1_lags, 25, 2) + rep_matrix(remainder_2, 2);
  matrix[18, 2] from_3_by_2_1_series = from_3_by_2_1_ahead * (from_3_by_2_1_weights * to_series_2);
  vector[18] from_3_by_2_1_place = (from_3_by_2_1_own - from_3_by_2_1_middle) / from_3_by_2_1_half;
  vector[18] from_3_by_2_1 = chebyshev(from_3_by_2_1_series, from_3_by_2_1_place);
  vector[18] from_3_by_2_heard = from_3_by_2_1;
  vector[62] from_3_unheard = rep_vector(1, 62)
    - enter_2 .* ((1 - from_3_by_2_share) .* from_3_by_2_heard[from_3_by_2_before] + from_3_by_2_share .* from_3_by_2_heard[from_3_by_2_after]);
  target += dot_product(from_3_ended, log(from_3_unheard[from_3_ending]));
  vector[63] heard_2 = append_row(1 - missed_2 .* from_3_unheard, 0);
  // R->A: moving averages of that, each twice as wide as the last.
  vector[63] averages_1 = heard_2;
  vector[169] onward_2 = missed_2[from_3_start] .* from_3_arrives;

  // Released at R, 0.14 of the way through a row.
  // R->A: the pairs of a row and a lag that some animal may have taken.
  vector[size(from_4_by_1_kinds)] from_4_by_1_location = location_1[from_4_by_1_kinds];
  vector[size(from_4_by_1_kinds)] from_4_by_1_spread = spread_1[from_4_by_1_kinds];
  vector[45] from_4_by_1_lags = lognormal_lags_from(from_4_by_1_location, from_4_by_1_spread, from_4_by_1_kind, from_4_by_1_cuts, from_4_by_1_side, from_4_by_1_first);
  vector[46] from_4_by_1 = append_row(0, from_4_by_1_lags .* enter_1[from_4_by_1_start]);
  vector[size(from_4_by_1_journey)] from_4_by_1_terms = from_4_by_1[from_4_by_1_journey] .* onward_2[from_4_by_1_onward];
  vector[30] from_4_arrives
    = append_row(from_4_by_1, sum_terms(from_4_by_1_terms, from_4_by_1_sums, 3))[from_4_by_1_source];
  target += dot_product(from_4_moved, log(from_4_arrives[from_4_segment]));
  // R->A: being heard later, as a sum over 11 stretches of lags.
  matrix[4, 11] from_4_by_1_1_ahead = to_matrix(averages_1[from_4_by_1_1_window], 4, 11);
  vector[4] from_4_by_1_1_own = location_1[from_4_by_1_1_which];
  real from_4_by_1_1_middle = 0.5 * (max(from_4_by_1_1_own) + min(from_4_by_1_1_own));
  real from_4_by_1_1_half = max(from_4_by_1_1_own) - from_4_by_1_1_middle + 0.01;
  vector[2] from_4_by_1_1_location = from_4_by_1_1_middle + from_4_by_1_1_half * nodes_1;
  vector[size(from_4_by_1_1_kinds)] from_4_by_1_1_spread = spread_1[from_4_by_1_1_kinds];
  vector[50] from_4_by_1_1_lags = lognormal_lags_from(from_4_by_1_1_location, from_4_by_1_1_spread, from_4_by_1_1_kind, from_4_by_1_1_cuts, from_4_by_1_1_side, from_4_by_1_1_first);
  matrix[11, 2] from_4_by_1_1_weights = to_terms_1 * to_matrix(from_4_by_1_1_lags, 25, 2) + rep_matrix(remainder_1, 2);
  matrix[4, 2] from_4_by_1_1_series = from_4_by_1_1_ahead * (from_4_by_1_1_weights * to_series_1);
  vector[4] from_4_by_1_1_place = (from_4_by_1_1_own - from_4_by_1_1_middle) / from_4_by_1_1_half;
  vector[4] from_4_by_1_1 = chebyshev(from_4_by_1_1_series, from_4_by_1_1_place);
  vector[4] from_4_by_1_heard = from_4_by_1_1;
  vector[4] from_4_unheard = rep_vector(1, 4)
    - enter_1[from_4_row] .* from_4_by_1_heard;
  target += dot_product(from_4_ended, log(from_4_unheard[from_4_ending]));

  // Released at R, 0.38 of the way through a row.
  // R->A: the pairs of a row and a lag that some animal may have taken.
  vector[size(from_5_by_1_kinds)] from_5_by_1_location = location_1[from_5_by_1_kinds];
  vector[size(from_5_by_1_kinds)] from_5_by_1_spread = spread_1[from_5_by_1_kinds];
  vector[66] from_5_by_1_lags = lognormal_lags_from(from_5_by_1_location, from_5_by_1_spread, from_5_by_1_kind, from_5_by_1_cuts, from_5_by_1_side, from_5_by_1_first);
  vector[67] from_5_by_1 = append_row(0, from_5_by_1_lags .* enter_1[from_5_by_1_start]);
  vector[size(from_5_by_1_journey)] from_5_by_1_terms = from_5_by_1[from_5_by_1_journey] .* onward_2[from_5_by_1_onward];
  vector[25] from_5_arrives
    = append_row(from_5_by_1, sum_terms(from_5_by_1_terms, from_5_by_1_sums, 7))[from_5_by_1_source];
  target += dot_product(from_5_moved, log(from_5_arrives[from_5_segment]));
  // R->A: being heard later, as a sum over 11 stretches of lags.
  matrix[2, 11] from_5_by_1_1_ahead = to_matrix(averages_1[from_5_by_1_1_window], 2, 11);
  vector[2] from_5_by_1_1_location = location_1[from_5_by_1_1_kinds];
  vector[size(from_5_by_1_1_kinds)] from_5_by_1_1_spread = spread_1[from_5_by_1_1_kinds];
  vector[50] from_5_by_1_1_lags = lognormal_lags_from(from_5_by_1_1_location, from_5_by_1_1_spread, from_5_by_1_1_kind, from_5_by_1_1_cuts, from_5_by_1_1_side, from_5_by_1_1_first);
  matrix[11, 2] from_5_by_1_1_weights = to_terms_1 * to_matrix(from_5_by_1_1_lags, 25, 2) + rep_matrix(remainder_1, 2);
  vector[2] from_5_by_1_1 = rows_dot_product(from_5_by_1_1_ahead, to_matrix(to_vector(from_5_by_1_1_weights)[from_5_by_1_1_which], 2, 11));
  vector[2] from_5_by_1_heard = from_5_by_1_1;
  vector[2] from_5_unheard = rep_vector(1, 2)
    - enter_1[from_5_row] .* from_5_by_1_heard;
  target += dot_product(from_5_ended, log(from_5_unheard[from_5_ending]));

  // Released at R, 0.60 of the way through a row.
  // R->A: the pairs of a row and a lag that some animal may have taken.
  vector[size(from_6_by_1_kinds)] from_6_by_1_location = location_1[from_6_by_1_kinds];
  vector[size(from_6_by_1_kinds)] from_6_by_1_spread = spread_1[from_6_by_1_kinds];
  vector[39] from_6_by_1_lags = lognormal_lags_from(from_6_by_1_location, from_6_by_1_spread, from_6_by_1_kind, from_6_by_1_cuts, from_6_by_1_side, from_6_by_1_first);
  vector[40] from_6_by_1 = append_row(0, from_6_by_1_lags .* enter_1[from_6_by_1_start]);
  vector[size(from_6_by_1_journey)] from_6_by_1_terms = from_6_by_1[from_6_by_1_journey] .* onward_2[from_6_by_1_onward];
  vector[21] from_6_arrives
    = append_row(from_6_by_1, sum_terms(from_6_by_1_terms, from_6_by_1_sums, 3))[from_6_by_1_source];
  target += dot_product(from_6_moved, log(from_6_arrives[from_6_segment]));
  // R->A: being heard later, as a sum over 11 stretches of lags.
  matrix[6, 11] from_6_by_1_1_ahead = to_matrix(averages_1[from_6_by_1_1_window], 6, 11);
  vector[6] from_6_by_1_1_own = location_1[from_6_by_1_1_which];
  real from_6_by_1_1_middle = 0.5 * (max(from_6_by_1_1_own) + min(from_6_by_1_1_own));
  real from_6_by_1_1_half = max(from_6_by_1_1_own) - from_6_by_1_1_middle + 0.01;
  vector[2] from_6_by_1_1_location = from_6_by_1_1_middle + from_6_by_1_1_half * nodes_1;
  vector[size(from_6_by_1_1_kinds)] from_6_by_1_1_spread = spread_1[from_6_by_1_1_kinds];
  vector[50] from_6_by_1_1_lags = lognormal_lags_from(from_6_by_1_1_location, from_6_by_1_1_spread, from_6_by_1_1_kind, from_6_by_1_1_cuts, from_6_by_1_1_side, from_6_by_1_1_first);
  matrix[11, 2] from_6_by_1_1_weights = to_terms_1 * to_matrix(from_6_by_1_1_lags, 25, 2) + rep_matrix(remainder_1, 2);
  matrix[6, 2] from_6_by_1_1_series = from_6_by_1_1_ahead * (from_6_by_1_1_weights * to_series_1);
  vector[6] from_6_by_1_1_place = (from_6_by_1_1_own - from_6_by_1_1_middle) / from_6_by_1_1_half;
  vector[6] from_6_by_1_1 = chebyshev(from_6_by_1_1_series, from_6_by_1_1_place);
  vector[6] from_6_by_1_heard = from_6_by_1_1;
  vector[6] from_6_unheard = rep_vector(1, 6)
    - enter_1[from_6_row] .* from_6_by_1_heard;
  target += dot_product(from_6_ended, log(from_6_unheard[from_6_ending]));

  // Released at R, 0.87 of the way through a row.
  // R->A: the pairs of a row and a lag that some animal may have taken.
  vector[size(from_7_by_1_kinds)] from_7_by_1_location = location_1[from_7_by_1_kinds];
  vector[size(from_7_by_1_kinds)] from_7_by_1_spread = spread_1[from_7_by_1_kinds];
  vector[76] from_7_by_1_lags = lognormal_lags_from(from_7_by_1_location, from_7_by_1_spread, from_7_by_1_kind, from_7_by_1_cuts, from_7_by_1_side, from_7_by_1_first);
  vector[77] from_7_by_1 = append_row(0, from_7_by_1_lags .* enter_1[from_7_by_1_start]);
  vector[size(from_7_by_1_journey)] from_7_by_1_terms = from_7_by_1[from_7_by_1_journey] .* onward_2[from_7_by_1_onward];
  vector[21] from_7_arrives
    = append_row(from_7_by_1, sum_terms(from_7_by_1_terms, from_7_by_1_sums, 5))[from_7_by_1_source];
  target += dot_product(from_7_moved, log(from_7_arrives[from_7_segment]));
  // R->A: being heard later, as a sum over 11 stretches of lags.
  matrix[4, 11] from_7_by_1_1_ahead = to_matrix(averages_1[from_7_by_1_1_window], 4, 11);
  vector[4] from_7_by_1_1_own = location_1[from_7_by_1_1_which];
  real from_7_by_1_1_middle = 0.5 * (max(from_7_by_1_1_own) + min(from_7_by_1_1_own));
  real from_7_by_1_1_half = max(from_7_by_1_1_own) - from_7_by_1_1_middle + 0.01;
  vector[2] from_7_by_1_1_location = from_7_by_1_1_middle + from_7_by_1_1_half * nodes_1;
  vector[size(from_7_by_1_1_kinds)] from_7_by_1_1_spread = spread_1[from_7_by_1_1_kinds];
  vector[50] from_7_by_1_1_lags = lognormal_lags_from(from_7_by_1_1_location, from_7_by_1_1_spread, from_7_by_1_1_kind, from_7_by_1_1_cuts, from_7_by_1_1_side, from_7_by_1_1_first);
  matrix[11, 2] from_7_by_1_1_weights = to_terms_1 * to_matrix(from_7_by_1_1_lags, 25, 2) + rep_matrix(remainder_1, 2);
  matrix[4, 2] from_7_by_1_1_series = from_7_by_1_1_ahead * (from_7_by_1_1_weights * to_series_1);
  vector[4] from_7_by_1_1_place = (from_7_by_1_1_own - from_7_by_1_1_middle) / from_7_by_1_1_half;
  vector[4] from_7_by_1_1 = chebyshev(from_7_by_1_1_series, from_7_by_1_1_place);
  vector[4] from_7_by_1_heard = from_7_by_1_1;
  vector[4] from_7_unheard = rep_vector(1, 4)
    - enter_1[from_7_row] .* from_7_by_1_heard;
  target += dot_product(from_7_ended, log(from_7_unheard[from_7_ending]));

}
