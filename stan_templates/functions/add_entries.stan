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
