// The one unit that is compiled for each instruction set.
#include "simd/loops/filters.hpp"
#include "simd/loops/passes.hpp"
#include "simd/loops/pivots.hpp"
#include "simd/loops/products.hpp"
#include "simd/loops/responses.hpp"
#include "simd/loops/single_gram.hpp"
#include "simd/loops/tiles.hpp"
#include "simd/loops/triangular.hpp"

namespace seawall::SEAWALL_ISA {

extern const Loops kLoops = {
    add_product,
    add_transposed_product,
    rotate,
    scale_rows_and_columns,
    add_gram,
    add_single_gram,
    cholesky,
    pivoted_lu,
    solve_triangle<true, false>,
    solve_triangle<true, true>,
    solve_triangle<false, false>,
    solve_triangle<false, true>,
    losses,
    add_scenarios,
    add_padded_rows,
    subtract_outer,
    find_crossings,
    find_within,
    find_nonzeros,
    best_of_leaf,
    respond<>,
};

}  // namespace seawall::SEAWALL_ISA
