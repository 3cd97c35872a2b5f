// A problem whose terms separate by asset once a few things have a price.
#pragma once

#include "engine/problem.hpp"

namespace seawall {

class Max;

inline constexpr Index kNoRoot = -1;

// A term that is a sum over the assets, but for the exposures of a factor model. With d = x -
// center:
struct Leaf {
  enum class Kind {
    kAffine,        // rates . x + constant
    kAbsolute,      // rates . |d|
    kImpact,        // rates . |d|^1.5
    kSquare,        // rates . d^2 + |exposures' d|^2
    kSquaredPiece,  // the square of the piece `inner`, which is never negative
  };
  Kind kind;
  Term* term;
  Index piece;
  double weight;
  const Vector *rates, *center;
  double constant = 0;
  const double* exposures = nullptr;  // a row for each asset
  Index factors = 0, inner = 0;
  Index root = kNoRoot;  // under which a square stands

  bool is_curved() const { return kind == Kind::kSquare || kind == Kind::kSquaredPiece; }
};

// `weight` times the root of a constant and of the squares that stand under it.
struct RootOfSquares {
  Term* term;
  Index piece;
  double weight, constant;
};

// `weight` times the largest of some pieces, as a part of the piece `parent`.
struct Choice {
  Max* term;
  Index parent, first, count;
  double weight;
};

// `weight` times the excess of slope . x over a level, in the objective. It is priced as a row
// whose price may not pass the weight, since a row costs nothing while it does not bind.
struct SoftRow {
  Max* term;
  double weight, level;
  const double* slope;
};

// A piece is a sum of a constant, leaves, roots and choices, and has one price. The objective comes
// first, then each cap less its level, and then the pieces within others, after their parents.
struct Separation {
  std::vector<double> constants;
  std::vector<Leaf> leaves;
  std::vector<RootOfSquares> roots;
  std::vector<Choice> choices;
  std::vector<SoftRow> soft_rows;

  Index pieces() const { return Index(constants.size()); }
  Index add_root(const RootOfSquares& root) {
    roots.push_back(root);
    return Index(roots.size()) - 1;
  }
};

}  // namespace seawall
