/**
 * The chance that a lognormal journey spans each whole number of bins, for an animal that sets
 * off at a uniformly random moment of its bin. These are second differences of the expected
 * excess of the journey over each cut, taken from the cut's nearer tail to keep small digits.
 *
 * @param location log median in bins, for each row
 * @param spread sd of the log, for each row
 * @param cuts -1, 0, ..., lags, with a tiny number for those up to 0
 * @param side 1 where a cut is measured from the upper tail, else -1
 * @return rows by lags
 */
matrix lognormal_lags(vector location, vector spread, data vector cuts, data vector side) {
  int n = rows(location);
  int lags = rows(cuts) - 2;
  row_vector[lags + 2] flip = side' / sqrt2();
  vector[n] mean_time = exp(location + 0.5 * square(spread));
  matrix[n, lags + 2] z = append_col(inv(spread), location ./ spread) * append_row(flip .* log(cuts'), -flip);
  matrix[n, lags + 2] excess = (mean_time * (0.5 * side')) .* erfc(z - spread * flip)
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
matrix lognormal_lags_from(vector location, vector spread, data vector cuts, data vector side) {
  int n = rows(location);
  int lags = rows(cuts) - 1;
  row_vector[lags + 1] flip = side' / sqrt2();
  matrix[n, lags + 1] z = append_col(inv(spread), location ./ spread) * append_row(flip .* log(cuts'), -flip);
  matrix[n, lags + 1] tails = rep_matrix(0.5 * side', n) .* erfc(z);
  return tails[:, 1:lags] - tails[:, 2:(lags + 1)]
         + rep_matrix(0.5 * (side[2:(lags + 1)] - side[1:lags])', n);
}
