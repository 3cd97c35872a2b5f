#pragma once

#include "engine/interior/cones.hpp"
#include "engine/interior/kkt_system.hpp"

namespace seawall {

// One epigraph's share of the conic form G x + s = h, and of the Newton system
//   [P G'; G -W^2] [dx; dz] = [rx; rz].
// A hinge has one private variable t[i] >= r[i] for each of its rows. Those and the block's
// multipliers are eliminated in closed form. What is left is a term in the Hessian of the shared
// variables, and one coupling row c'dx - softness nu = right side.
class Block {
 public:
  struct Place {
    Index variables;  // of the first private variable
    Index positives;  // of the first inequality
    Index cone;       // the number of the block's second-order cone
    Index cone_start;
  };

  static Index private_variables(const Epigraph& epigraph);
  static Index positives(const Epigraph& epigraph);
  static Index cone_size(const Epigraph& epigraph);

  Block(const Epigraph& epigraph, Index number, Place place);

  void write_limits(Vector& h) const;
  void write_product(const Vector& x, Vector& result) const;
  void add_transposed(const Vector& z, Vector& result) const;

  // Adds to the Hessian, writes the coupling row and returns its softness.
  double condense(const Cones& cones, KktSystem& system, VectorOut coupling);
  // Moves the block's right sides to `shared`, and returns the coupling row's.
  double reduce(const Vector& rx, const Vector& rz, KktSystem& system, VectorOut shared);
  // Completes dx and dz, given the shared variables' step, for the right side last reduced.
  void expand(const Vector& rx, const Vector& rz, double nu, const KktSystem& system, Vector& dx,
              Vector& dz) const;

  EpigraphDual dual(const Vector& z) const;

 private:
  bool is_hinge() const { return private_variables(epigraph_) > 0; }
  bool has_cone() const { return epigraph_.shape != Shape::kHingeSum; }

  const Epigraph& epigraph_;
  Index number_;
  Place place_;
  Index rows_;
  // Where the slacks lie. The head bounds f: one row for a sum or a norm, two for a square.
  // The body is r for a norm and t for a hinge.
  Index head_, head_rows_, body_;
  double head_slope_;

  double cone_stiffness_ = 0;
  Vector head_coupling_, body_coupling_;
  Vector body_stiffness_, inverse_total_, share_, curvature_;
  Vector t_offset_, z_offset_;
};

}  // namespace seawall
