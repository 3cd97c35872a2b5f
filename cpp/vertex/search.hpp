// The maximisers of s'Qs / 2 + c's over sign vectors s, for a symmetric Q with a zero diagonal.
#pragma once

#include "common/stop.hpp"
#include "common/types.hpp"

namespace seawall {

struct SignMaxima {
  RowMatrix signs;     // best first
  double upper_bound;  // on the maximum
  bool finished;       // every sign vector was visited or ruled out
  Index nodes;
};

// Lists the best `most` sign vectors among those within `tolerance` of the maximum.
SignMaxima maximize_over_signs(const Matrix& Q, const Vector& c, double tolerance, Index most,
                               Index node_limit, Stop& stop);

}  // namespace seawall
