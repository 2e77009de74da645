// Written by branchstan. A timed branching model of Format version 1 (simulated).
// Time is cut into 38 rows, 2 a day, and every unseen route and time of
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
   * The chance that a lognormal journey spans each whole number of bins, for an animal that sets
   * off at a uniformly random moment of its bin. These are second differences of the expected
   * excess of the journey over each cut, taken from the cut's nearer tail to keep small digits.
   *
   * @param location log median in bins, for each row
   * @param spread sd of the log
   * @param cuts -1, 0, ..., lags, with a tiny number for those up to 0
   * @param side 1 where a cut is measured from the upper tail, else -1
   * @return rows by lags
   */
  matrix lognormal_lags(vector location, real spread, data vector cuts, data vector side) {
    int n = rows(location);
    int lags = rows(cuts) - 2;
    row_vector[lags + 2] flip = side' / sqrt2();
    vector[n] mean_time = exp(location + 0.5 * square(spread));
    matrix[n, lags + 2] z = rep_matrix(flip .* log(cuts') / spread, n) - (location / spread) * flip;
    matrix[n, lags + 2] excess = (mean_time * (0.5 * side')) .* erfc(z - rep_matrix(spread * flip, n))
                                 - rep_matrix(0.5 * (side .* cuts)', n) .* erfc(z);
    // Lower-tail cuts lack the mean less the cut, which matters only where the side changes.
    row_vector[lags + 2] lower_side = 0.5 - 0.5 * side';
    row_vector[lags] of_mean = lower_side[3:(lags + 2)] - 2 * lower_side[2:(lags + 1)] + lower_side[1:lags];
    row_vector[lags + 2] lower_cuts = lower_side .* (cumulative_sum(rep_row_vector(1, lags + 2)) - 2);
    row_vector[lags] of_cuts = lower_cuts[3:(lags + 2)] - 2 * lower_cuts[2:(lags + 1)] + lower_cuts[1:lags];
    return excess[:, 3:(lags + 2)] - 2 * excess[:, 2:(lags + 1)] + excess[:, 1:lags]
           + (mean_time * of_mean - rep_matrix(of_cuts, n));
  }

  /** As lognormal_lags, for a known moment of setting off: cuts are the times to each bin's edge. */
  matrix lognormal_lags_from(vector location, real spread, data vector cuts, data vector side) {
    int n = rows(location);
    int lags = rows(cuts) - 1;
    row_vector[lags + 1] flip = side' / sqrt2();
    matrix[n, lags + 1] z = rep_matrix(flip .* log(cuts') / spread, n) - (location / spread) * flip;
    matrix[n, lags + 1] tails = rep_matrix(0.5 * side', n) .* erfc(z);
    return tails[:, 1:lags] - tails[:, 2:(lags + 1)]
           + rep_matrix(0.5 * (side[2:(lags + 1)] - side[1:lags])', n);
  }

  /**
   * Sums of products of unequal length: terms are added in fours, and then each entry's fours.
   *
   * @param kernel a reach's chances, rows by lags
   * @param onward 0 for padding, then the chances of passing the reach's end unseen and arriving
   *   further on
   * @param cell the cell of the kernel in each term
   * @param which the element of onward in each term
   * @param fours the fours of each entry, counted from 2 and padded with 1
   * @param n the number of entries
   */
  vector sum_terms(matrix kernel, vector onward, array[] int cell, array[] int which,
                   array[] int fours, int n) {
    int m = size(cell) %/% 4;
    vector[4 * m] terms = to_vector(kernel)[cell] .* onward[which];
    vector[m + 1] sums = append_row(0, terms[1:m] + terms[(m + 1):(2 * m)]
                                       + terms[(2 * m + 1):(3 * m)] + terms[(3 * m + 1):(4 * m)]);
    return to_matrix(sums[fours], n, size(fours) %/% n) * rep_vector(1, size(fours) %/% n);
  }

  /**
   * For each row of a kernel, the sum over lags of the kernel times a value on arrival.
   *
   * @param kernel rows by lags
   * @param value for each place of arrival
   * @param ahead the place reached from each row after each lag; one past the last stands for 0
   */
  vector carry_back(matrix kernel, vector value, array[] int ahead) {
    int n = rows(kernel);
    int lags = cols(kernel);
    return (kernel .* to_matrix(append_row(value, 0)[ahead[1:(n * lags)]], n, lags))
           * rep_vector(1, lags);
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
  vector[38] p_2_1_uptime;
  array[23] int p_2_1_seen_in;
  vector[23] p_2_1_seen;
  vector[1] p_2_1_offset;
  matrix[1, 1] p_2_1_design;
  array[1] int p_2_1_at;
  array[38] int p_2_1_row;
  vector[38] p_3_1_uptime;
  array[23] int p_3_1_seen_in;
  vector[23] p_3_1_seen;
  vector[1] p_3_1_offset;
  matrix[1, 1] p_3_1_design;
  array[1] int p_3_1_at;
  array[38] int p_3_1_row;
  vector[38] p_4_1_uptime;
  array[24] int p_4_1_seen_in;
  vector[24] p_4_1_seen;
  vector[1] survival_1_offset;
  matrix[1, 1] survival_1_design;
  array[1] int survival_1_at;
  array[38] int survival_1_row;
  vector[1] survival_2_offset;
  matrix[1, 1] survival_2_design;
  array[1] int survival_2_at;
  array[38] int survival_2_row;
  vector[1] survival_3_offset;
  matrix[1, 1] survival_3_design;
  array[1] int survival_3_at;
  array[38] int survival_3_row;
  vector[24] from_1_ended;
  array[24] int from_1_ending_row;
  array[38] int from_2_rows;
  array[912] int from_2_ahead;
  array[48] int from_2_segment;
  vector[48] from_2_moved;
  array[158] int from_2_start;
  vector[13] from_2_ended;
  array[13] int from_2_ending_row;
  vector[19] from_2_by_3_offset;
  matrix[19, 2] from_2_by_3_design;
  array[2] int from_2_by_3_at;
  array[38] int from_2_by_3_row;
  vector[26] from_2_by_3_cuts;
  vector[26] from_2_by_3_side;
  array[158] int from_2_by_3_source;
  array[38] int from_3_rows;
  array[798] int from_3_ahead;
  array[54] int from_3_segment;
  vector[54] from_3_moved;
  array[169] int from_3_start;
  vector[14] from_3_ended;
  array[14] int from_3_ending_row;
  vector[19] from_3_by_2_offset;
  matrix[19, 2] from_3_by_2_design;
  array[2] int from_3_by_2_at;
  array[38] int from_3_by_2_row;
  vector[23] from_3_by_2_cuts;
  vector[23] from_3_by_2_side;
  array[169] int from_3_by_2_source;
  array[452] int from_3_by_2_cell;
  array[452] int from_3_by_2_onward;
  array[210] int from_3_by_2_fours;
  array[15] int from_4_rows;
  array[345] int from_4_ahead;
  array[30] int from_4_segment;
  vector[30] from_4_moved;
  vector[4] from_4_ended;
  array[4] int from_4_ending_row;
  vector[10] from_4_by_1_offset;
  matrix[10, 2] from_4_by_1_design;
  array[2] int from_4_by_1_at;
  array[15] int from_4_by_1_row;
  vector[24] from_4_by_1_cuts;
  vector[24] from_4_by_1_side;
  array[30] int from_4_by_1_source;
  array[28] int from_4_by_1_cell;
  array[28] int from_4_by_1_onward;
  array[9] int from_4_by_1_fours;
  array[18] int from_5_rows;
  array[414] int from_5_ahead;
  array[25] int from_5_segment;
  vector[25] from_5_moved;
  vector[2] from_5_ended;
  array[2] int from_5_ending_row;
  vector[10] from_5_by_1_offset;
  matrix[10, 2] from_5_by_1_design;
  array[2] int from_5_by_1_at;
  array[18] int from_5_by_1_row;
  vector[24] from_5_by_1_cuts;
  vector[24] from_5_by_1_side;
  array[25] int from_5_by_1_source;
  array[68] int from_5_by_1_cell;
  array[68] int from_5_by_1_onward;
  array[28] int from_5_by_1_fours;
  array[17] int from_6_rows;
  array[391] int from_6_ahead;
  array[21] int from_6_segment;
  vector[21] from_6_moved;
  vector[6] from_6_ended;
  array[6] int from_6_ending_row;
  vector[10] from_6_by_1_offset;
  matrix[10, 2] from_6_by_1_design;
  array[2] int from_6_by_1_at;
  array[17] int from_6_by_1_row;
  vector[24] from_6_by_1_cuts;
  vector[24] from_6_by_1_side;
  array[21] int from_6_by_1_source;
  array[28] int from_6_by_1_cell;
  array[28] int from_6_by_1_onward;
  array[9] int from_6_by_1_fours;
  array[15] int from_7_rows;
  array[345] int from_7_ahead;
  array[21] int from_7_segment;
  vector[21] from_7_moved;
  vector[4] from_7_ended;
  array[4] int from_7_ending_row;
  vector[9] from_7_by_1_offset;
  matrix[9, 2] from_7_by_1_design;
  array[2] int from_7_by_1_at;
  array[15] int from_7_by_1_row;
  vector[24] from_7_by_1_cuts;
  vector[24] from_7_by_1_side;
  array[21] int from_7_by_1_source;
  array[76] int from_7_by_1_cell;
  array[76] int from_7_by_1_onward;
  array[25] int from_7_by_1_fours;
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
  vector[38] p_2_1 = p_2_1_uptime .* inv_logit(p_2_1_offset + p_2_1_design * coefficient[p_2_1_at])[p_2_1_row];
  target += dot_product(p_2_1_seen, log(p_2_1[p_2_1_seen_in]));
  vector[38] missed_2 = (1 - p_2_1);

  // Detection at B.
  vector[38] p_3_1 = p_3_1_uptime .* inv_logit(p_3_1_offset + p_3_1_design * coefficient[p_3_1_at])[p_3_1_row];
  target += dot_product(p_3_1_seen, log(p_3_1[p_3_1_seen_in]));
  vector[38] missed_3 = (1 - p_3_1);

  // Detection at C.
  vector[38] p_4_1 = p_4_1_uptime .* rep_vector(1.0, 38);
  target += dot_product(p_4_1_seen, log(p_4_1[p_4_1_seen_in]));
  vector[38] missed_4 = (1 - p_4_1);

  // R->A: taking it and surviving on entry.
  vector[38] enter_1 = 1 * inv_logit(survival_1_offset + survival_1_design * coefficient[survival_1_at])[survival_1_row];
  real spread_1 = exp(coefficient[9]);

  // A->B: taking it and surviving on entry.
  vector[38] enter_2 = 1 * inv_logit(survival_2_offset + survival_2_design * coefficient[survival_2_at])[survival_2_row];
  real spread_2 = exp(coefficient[10]);

  // B->C: taking it and surviving on entry.
  vector[38] enter_3 = 1 * inv_logit(survival_3_offset + survival_3_design * coefficient[survival_3_at])[survival_3_row];
  real spread_3 = exp(coefficient[11]);

  // From the last site up. `arrives` holds the chances of next arrivals that the data call for, and
  // `heard` the chance of any later detection.
  // Passing C.
  vector[38] from_1_heard
    = rep_vector(0, 38);
  vector[38] from_1_unheard = 1 - from_1_heard;
  target += dot_product(from_1_ended, log(from_1_unheard[from_1_ending_row]));
  vector[38] heard_from_4 = 1 - missed_4 .* from_1_unheard;

  // Passing B.
  matrix[38, 24] from_2_by_3  // B->C, by row of entry and lag
    = lognormal_lags(from_2_by_3_offset + from_2_by_3_design * coefficient[from_2_by_3_at] + log(2),
        spread_3, from_2_by_3_cuts, from_2_by_3_side)[from_2_by_3_row, :]
      .* rep_matrix(enter_3[from_2_rows], 24);
  vector[913] from_2_by_3_cells = append_row(0, to_vector(from_2_by_3));
  vector[158] from_2_arrives
    = from_2_by_3_cells[from_2_by_3_source];
  target += dot_product(from_2_moved, log(from_2_arrives[from_2_segment]));
  vector[38] from_2_heard
    = carry_back(from_2_by_3, heard_from_4, from_2_ahead);
  vector[38] from_2_unheard = 1 - from_2_heard;
  target += dot_product(from_2_ended, log(from_2_unheard[from_2_ending_row]));
  vector[38] heard_from_3 = 1 - missed_3 .* from_2_unheard;
  vector[159] onward_3 = append_row(0, missed_3[from_2_start] .* from_2_arrives);

  // Passing A.
  matrix[38, 21] from_3_by_2  // A->B, by row of entry and lag
    = lognormal_lags(from_3_by_2_offset + from_3_by_2_design * coefficient[from_3_by_2_at] + log(2),
        spread_2, from_3_by_2_cuts, from_3_by_2_side)[from_3_by_2_row, :]
      .* rep_matrix(enter_2[from_3_rows], 21);
  vector[799] from_3_by_2_cells = append_row(0, to_vector(from_3_by_2));
  vector[169] from_3_arrives
    = append_row(from_3_by_2_cells,
                 sum_terms(from_3_by_2, onward_3, from_3_by_2_cell, from_3_by_2_onward,
                           from_3_by_2_fours, 42))[from_3_by_2_source];
  target += dot_product(from_3_moved, log(from_3_arrives[from_3_segment]));
  vector[38] from_3_heard
    = carry_back(from_3_by_2, heard_from_3, from_3_ahead);
  vector[38] from_3_unheard = 1 - from_3_heard;
  target += dot_product(from_3_ended, log(from_3_unheard[from_3_ending_row]));
  vector[38] heard_from_2 = 1 - missed_2 .* from_3_unheard;
  vector[170] onward_2 = append_row(0, missed_2[from_3_start] .* from_3_arrives);

  // Released at R, 0.14 of the way through a row.
  matrix[15, 23] from_4_by_1  // R->A, by row of entry and lag
    = lognormal_lags_from(from_4_by_1_offset + from_4_by_1_design * coefficient[from_4_by_1_at] + log(2),
        spread_1, from_4_by_1_cuts, from_4_by_1_side)[from_4_by_1_row, :]
      .* rep_matrix(enter_1[from_4_rows], 23);
  vector[346] from_4_by_1_cells = append_row(0, to_vector(from_4_by_1));
  vector[30] from_4_arrives
    = append_row(from_4_by_1_cells,
                 sum_terms(from_4_by_1, onward_2, from_4_by_1_cell, from_4_by_1_onward,
                           from_4_by_1_fours, 3))[from_4_by_1_source];
  target += dot_product(from_4_moved, log(from_4_arrives[from_4_segment]));
  vector[15] from_4_heard
    = carry_back(from_4_by_1, heard_from_2, from_4_ahead);
  target += dot_product(from_4_ended, log1m(from_4_heard[from_4_ending_row]));

  // Released at R, 0.38 of the way through a row.
  matrix[18, 23] from_5_by_1  // R->A, by row of entry and lag
    = lognormal_lags_from(from_5_by_1_offset + from_5_by_1_design * coefficient[from_5_by_1_at] + log(2),
        spread_1, from_5_by_1_cuts, from_5_by_1_side)[from_5_by_1_row, :]
      .* rep_matrix(enter_1[from_5_rows], 23);
  vector[415] from_5_by_1_cells = append_row(0, to_vector(from_5_by_1));
  vector[25] from_5_arrives
    = append_row(from_5_by_1_cells,
                 sum_terms(from_5_by_1, onward_2, from_5_by_1_cell, from_5_by_1_onward,
                           from_5_by_1_fours, 7))[from_5_by_1_source];
  target += dot_product(from_5_moved, log(from_5_arrives[from_5_segment]));
  vector[18] from_5_heard
    = carry_back(from_5_by_1, heard_from_2, from_5_ahead);
  target += dot_product(from_5_ended, log1m(from_5_heard[from_5_ending_row]));

  // Released at R, 0.60 of the way through a row.
  matrix[17, 23] from_6_by_1  // R->A, by row of entry and lag
    = lognormal_lags_from(from_6_by_1_offset + from_6_by_1_design * coefficient[from_6_by_1_at] + log(2),
        spread_1, from_6_by_1_cuts, from_6_by_1_side)[from_6_by_1_row, :]
      .* rep_matrix(enter_1[from_6_rows], 23);
  vector[392] from_6_by_1_cells = append_row(0, to_vector(from_6_by_1));
  vector[21] from_6_arrives
    = append_row(from_6_by_1_cells,
                 sum_terms(from_6_by_1, onward_2, from_6_by_1_cell, from_6_by_1_onward,
                           from_6_by_1_fours, 3))[from_6_by_1_source];
  target += dot_product(from_6_moved, log(from_6_arrives[from_6_segment]));
  vector[17] from_6_heard
    = carry_back(from_6_by_1, heard_from_2, from_6_ahead);
  target += dot_product(from_6_ended, log1m(from_6_heard[from_6_ending_row]));

  // Released at R, 0.87 of the way through a row.
  matrix[15, 23] from_7_by_1  // R->A, by row of entry and lag
    = lognormal_lags_from(from_7_by_1_offset + from_7_by_1_design * coefficient[from_7_by_1_at] + log(2),
        spread_1, from_7_by_1_cuts, from_7_by_1_side)[from_7_by_1_row, :]
      .* rep_matrix(enter_1[from_7_rows], 23);
  vector[346] from_7_by_1_cells = append_row(0, to_vector(from_7_by_1));
  vector[21] from_7_arrives
    = append_row(from_7_by_1_cells,
                 sum_terms(from_7_by_1, onward_2, from_7_by_1_cell, from_7_by_1_onward,
                           from_7_by_1_fours, 5))[from_7_by_1_source];
  target += dot_product(from_7_moved, log(from_7_arrives[from_7_segment]));
  vector[15] from_7_heard
    = carry_back(from_7_by_1, heard_from_2, from_7_ahead);
  target += dot_product(from_7_ended, log1m(from_7_heard[from_7_ending_row]));

}
