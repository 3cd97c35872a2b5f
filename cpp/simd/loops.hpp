// The hot loops, which alone are compiled for each instruction set. Only plain types cross this
// boundary, so no code for a wide set can run on a processor that lacks it.
#pragma once

#include "common/basics.hpp"

namespace seawall {

// `count` runs of `length` numbers, each starting `stride` after the last: the rows of a RowMatrix,
// or the columns of a Matrix.
template <class Scalar>
struct Lines {
  Scalar* data;
  Index count, length, stride;
};

// A matrix of returns in float32 or float64. The strides are in elements.
struct ScenarioLayout {
  const void* data;
  bool single_precision;
  Index rows, columns, row_stride, column_stride;
};

// The side of the square of vertices that the vertex search enumerates at a leaf.
inline constexpr int kLeafSide = 32;

// The rows of a tableau are a multiple of this long, which is the widest packet.
inline constexpr Index kPaddedWidth = 8;

inline constexpr Index kMostCorners = 4;

// The arguments of `respond` in engine/dual/assets.hpp. `impact` is null if there is none.
struct ResponseTask {
  struct Charges {
    const double *linear, *curvature, *impact, *rates;
  };
  Index size, corner_count;
  const double *lower, *upper, *corners[kMostCorners];
  Charges charges, change;
  double step;
  double *x, *flexibility;
};

// linalg.hpp and scenarios.hpp document the loops that they wrap.
struct Loops {
  using In = Lines<const double>;
  using Out = Lines<double>;

  void (*add_product)(In A, const double* x, double* y, double scale);
  void (*add_transposed_product)(In A, const double* x, double* y, double scale);
  void (*rotate)(double* first, double* second, Index size, double cosine, double sine);
  void (*scale_rows_and_columns)(Out A, const double* by_row, const double* by_column);
  void (*add_gram)(In A, const double* weights, Out H);
  void (*add_single_gram)(Lines<const float> A, const double* weights, Out H);
  bool (*cholesky)(Out H);
  // Step i swapped row i with row pivots[i].
  void (*pivoted_lu)(Out A, int* pivots);
  void (*solve_lower)(In L, double* b);
  void (*solve_lower_transposed)(In L, double* b);
  void (*solve_upper)(In R, double* b);
  void (*solve_upper_transposed)(In R, double* b);

  // For the positions from `first` to `end` in the list. `held` lists the entries of x that are
  // not zero.
  void (*losses)(const ScenarioLayout& layout, const double* x, RowList held, RowList list,
                 Index first, Index end, double* out, float* norms);
  void (*add_scenarios)(const ScenarioLayout& layout, RowList list, const double* weights,
                        double* sum);

  // Adds the weighted sum of the rows and, if asked, the sum of their squares.
  void (*add_padded_rows)(In A, const double* weights, double* sum, double* squares);
  void (*subtract_outer)(Out A, const double* by_row, const double* by_column);
  // Lists the k at which sides[k] (residuals[k] + horizon rates[k]) < 0, and returns their number.
  Index (*find_crossings)(const double* residuals, const double* rates, const double* sides,
                          Index size, double horizon, Index* found);

  // The same for the k at which low <= values[k] <= high. All may write kPaddedWidth more.
  Index (*find_within)(const double* values, Index first, Index end, double low, double high,
                       Index* found);
  Index (*find_nonzeros)(const double* values, Index first, Index end, Index* found);

  // best[i] = the largest of table[i + kLeafSide j] + shifts[j] over j.
  void (*best_of_leaf)(const double* table, const double* shifts, double* best);

  double (*respond)(const ResponseTask& task);
};

// The loops of the instruction set in use.
const Loops& loops();

}  // namespace seawall
