// Positive semidefinite matrices, however they are stored.
#pragma once

#include "engine/dual/separation.hpp"
#include "engine/program.hpp"
#include "linalg/linalg.hpp"

namespace seawall {

// With Q = G'G, a cone on r = G (x - origin) in the free weights.
struct Root {
  Epigraph epigraph;
  // Given u near `r_share` times r at x, it writes G'v for all the weights and returns |v|^2, where
  // v is u or as near to it as rounding allows.
  std::function<double(const Vector& u, const Vector& x, double r_share, Vector& slope)> transpose;
};

class Form {
 public:
  virtual ~Form() = default;

  virtual Vector diagonal() const = 0;
  virtual Vector times(const Vector& v) const = 0;
  // Adds `weight` times the block of the free weights.
  virtual void add_block(const Indices& free, double weight, Curvature& curvature) const = 0;
  // The origin must outlive the root.
  virtual Root root(const Program& program, const Vector& origin) const = 0;
  // A factor model writes itself into the leaf.
  virtual bool fill(Leaf&) const { return false; }
};
using FormPtr = std::shared_ptr<const Form>;

// These read the arrays in place, and keep `owner` alive for it.
FormPtr make_dense_form(const double* matrix, Index order, Owner owner);
// exposures exposures' + diag(specific), which is never formed.
FormPtr make_factor_form(const double* exposures, Index factors, Vector specific, Owner owner);

// A cone on the root of a Gram matrix in the free weights and then 1, and the way back.
class GramRoot {
 public:
  explicit GramRoot(const Matrix& gram) : factor_(semidefinite_root(gram)) {}

  Epigraph epigraph(const Program& program) const;
  // The least change in (the free weights of x, 1) times `share` that the root maps onto `image`.
  Vector correction(const Vector& image, const Vector& x, const Indices& free, double share) const;

 private:
  SemidefiniteRoot factor_;
};

}  // namespace seawall
