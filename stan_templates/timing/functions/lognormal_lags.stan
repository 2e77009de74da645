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
