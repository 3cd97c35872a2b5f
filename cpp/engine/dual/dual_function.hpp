// The dual function of a separated problem, with its derivatives.
//
// Its variables are a price for each factor exposure, for each piece and for each row, in that
// order. A square at the price p, whose exposures are priced at u, contributes
// u . exposures - |u|^2 / 4p. The objective's price is always one. The square of a piece
// has that piece as its one exposure, and so its price as u.
#pragma once

#include <algorithm>
#include <memory>

#include "engine/dual/asset_subset.hpp"
#include "engine/dual/assets.hpp"

namespace seawall {

// The gradient and minus the Hessian, in the exposures' prices and the `listed` others. A square's
// exposures are here priced in step with the square itself, which keeps a small price accurate.
struct DualModel {
  std::vector<Index> listed;
  Vector gradient;
  Matrix hessian;
  Vector reference;  // about what its diagonal would be if no asset rested
};

class DualFunction {
 public:
  DualFunction(const Region& region, const Vector& units, double scale, Separation parts);
  DualFunction(const DualFunction& whole, const AssetSubset& few);

  // False if the assets have too many corners, or the prices are too many to gain anything.
  bool is_suitable() const;
  Index size() const { return first_row + region_.rows.rows(); }
  bool is_curved(Index piece) const { return is_curved_[piece]; }
  Vector first_prices(const Problem& problem) const;

  // Sets the prices. Whatever curvature an asset lacks of `floor` is added about `center`.
  void move_to(Vector own_prices, const Vector& center, double floor);
  // The same, if only the prices are new, and they are where `slope_at` was last asked. It keeps
  // the weights that were found there, unless some price fell far enough to need more curvature.
  bool move_along(double distance);
  // What that added curvature costs, and the largest slope that it has, in the objective's scale.
  std::pair<double, double> proximal_cost(const Vector& center) const;
  // A rough one takes its Hessian from a sample, if very many assets are moving.
  DualModel model(bool is_rough) const;
  // The direction of the prices that a step in the model's variables stands for.
  Vector direction_of(const DualModel& model, const Vector& step, bool keeps_exposures) const;
  // Chooses the line, and then gives the slope at a distance along it, where it leaves the weights.
  void aim(Vector direction);
  double slope_at(double distance);
  Vector prices_at(double distance) const { return prices + distance * direction_; }
  // How fast a typical asset's slope changes along the line, for a unit of its weight. A row of
  // few assets counts as if it had many.
  double speed() const;

  // How many assets the last new prices moved.
  Index last_moved() const { return last_moved_; }
  // The assets that would move if their slopes changed by the margin; null if they are too many.
  // It forgets the line.
  std::unique_ptr<AssetSubset> working_set(const Vector& center, double margin, Index most);
  // One asset in `stride`, which stand for all and are exact at the centre.
  std::unique_ptr<AssetSubset> sample(const Vector& center, Index stride);

  // A norm is the least over s of square / 2s + s / 2. This moves each s towards the norm at the
  // weights, and returns the largest relative move.
  double settle_norms();
  bool has_norms() const { return !radii_.empty(); }
  void take_norms(const DualFunction& other) {
    std::copy(other.radii_.begin(), other.radii_.end(), radii_.begin());
  }

  const Vector& weights() const { return response_.x; }
  // The limit of a row that its price, or else its value, says may bind: 1, -1 or 0 for none.
  double side_of(Index row) const;

  const Separation parts;
  Index first_piece = 0, first_row = 0;
  Vector prices;

 private:
  // The s of a norm, and the last step towards it.
  struct Radius {
    RootOfSquares root;
    double length;
    bool is_fixed;
    double last_log = 0, last_miss = 0;

    double constant() const { return root.weight * (length + root.constant / length) / 2; }
  };

  struct Square {
    const Leaf* leaf;
    const Radius* radius;  // or null
    // Its exposures' prices: the first, its place in a model, and their number.
    Index first, place, count;
    Vector origin_exposures = {}, held_exposures = {}, sizes = {};

    bool has_factors() const { return leaf->kind == Leaf::Kind::kSquare; }
    Vector exposures() const { return held_exposures - origin_exposures; }
    auto loadings() const {
      return RowMatrix::Map(leaf->exposures, leaf->rates->size(), leaf->factors);
    }
    double weight() const {
      return radius ? leaf->weight * radius->root.weight / (2 * radius->length) : leaf->weight;
    }
  };

  std::unique_ptr<AssetSubset> over(const std::vector<Index>& members, double copies) const;
  void add_radii();
  void add_square(const Leaf& leaf, Index& first_factor);
  Index corner_of(const Leaf& leaf);
  double price_of(const Square& square, const Vector& own) const;
  // Writes what the assets pay, which is linear in the prices, and returns the constant.
  double write_charges(const Vector& own, Charges& charges) const;
  void sum_weights();
  Vector piece_values(Matrix& slopes) const;
  double norm_under(const Radius& radius) const;
  std::vector<Index> rows_in_play() const;
  void add_moving_assets(const Matrix& slopes, bool is_rough, DualModel& model) const;

  const Region& region_;
  const Vector& units_;
  const double scale_;
  std::vector<Radius> radii_;  // by root
  std::vector<Square> squares_;
  std::vector<const Vector*> corners_;
  std::vector<Index> corner_numbers_;  // by leaf
  std::vector<bool> is_curved_;
  bool has_impact_ = false, has_other_impact_ = false;
  Vector row_sizes_, row_peaks_;
  Vector corner_sizes_;         // by piece
  double assets_for_each_ = 1;  // of the whole problem, for each of this one

  Charges charges_, change_;
  Vector added_curvature_, direction_, row_values_;
  Vector summed_weights_;  // whose exposures the squares hold
  Index last_moved_ = 0;
  double constant_change_ = 0;
  Response response_;
};

}  // namespace seawall
