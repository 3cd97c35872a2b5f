#include "engine/dual/lagrangian.hpp"

#include <algorithm>

#include "engine/terms/linear.hpp"

namespace seawall {

// Any prices give a true bound once each choice's sum to its parent's.
Prices lagrangian(const Search& search, const Separation& parts, Vector of_pieces,
                  const VectorIn& of_rows, const Vector& x) {
  of_pieces = of_pieces.cwiseMax(0);
  const Index rows = search.region.rows.rows(), caps = Index(search.problem.caps.size());
  Vector multipliers(rows + caps);
  multipliers.head(rows) = of_rows.head(rows);
  for (Index k = 0; k < caps; ++k) {
    multipliers[rows + k] = of_pieces[k + 1] / search.stated_rate(k);
  }
  for (const Choice& choice : parts.choices) {
    auto own = of_pieces.segment(choice.first, choice.count);
    choice.term->take_multipliers(own / std::max(own.sum(), 1e-300));
    own = of_pieces[choice.parent] * choice.weight *
          as_distribution(own / std::max(own.sum(), 1e-300));
  }
  Minorant total(x.size());
  total.value = Vector::Map(parts.constants.data(), parts.pieces()).dot(of_pieces);
  for (size_t k = 0; k < parts.soft_rows.size(); ++k) {
    const SoftRow& soft = parts.soft_rows[k];
    const double share = std::clamp(of_rows[rows + Index(k)] / soft.weight, 0.0, 1.0);
    soft.term->take_multipliers(Eigen::Vector2d(share, 1 - share));
    soft.term->add_tangent(x, soft.weight, total);
  }
  for (const RootOfSquares& root : parts.roots) {
    const double price = of_pieces[root.piece] * root.weight;
    if (price > 0) root.term->add_tangent(x, price, total);
  }
  for (const Leaf& leaf : parts.leaves) {
    const double price = leaf.root == kNoRoot ? of_pieces[leaf.piece] * leaf.weight : 0;
    if (leaf.kind != Leaf::Kind::kSquaredPiece) {
      if (price > 0) leaf.term->add_tangent(x, price, total);
    } else if (price > 0) {
      total.value -= of_pieces[leaf.inner] * of_pieces[leaf.inner] / (4 * price);
    } else {
      of_pieces[leaf.inner] = 0;  // its leaves come later
    }
  }
  return price_rows(search.problem, search.units, x, std::move(total), multipliers);
}

}  // namespace seawall
