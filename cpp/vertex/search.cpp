// Depth-first branch and bound that fixes signs from the last variable down. A leaf leaves the
// first ten variables free, and enumerates their 1,024 vertices at one addition each.
#include "vertex/search.hpp"

#include <algorithm>
#include <cmath>
#include <vector>

#include "common/parallel.hpp"
#include "linalg/linalg.hpp"
#include "simd/loops.hpp"
#include "vertex/annealing.hpp"
#include "vertex/relaxation.hpp"

namespace seawall {
namespace {

constexpr int kHalf = 5, kLeaf = 2 * kHalf, kSide = 1 << kHalf;
static_assert(kSide == kLeafSide);
// Up to this size, enumerating costs less than computing the semidefinite bound.
constexpr Index kEnumerated = 24;
constexpr Index kTasksInRound = 16, kNodesInTask = 16384;
// Annealing gets a budget in proportion to that of the search which it follows.
constexpr Index kNodesForRun = 2500, kMostRuns = 600;

using Side = Eigen::Array<double, kSide, 1>;
using Signs = std::vector<signed char>;

double sign_of_bit(int bits, int position) { return (bits >> position & 1) ? 1 : -1; }

// A vertex and its value, or a subtree (zero for a free sign) and its bound.
struct Entry {
  double value;
  Signs signs;
};

// What all tasks read. A small problem is padded with variables that may only be -1.
struct Tables {
  Tables(const Matrix& couplings, const Vector& slopes, Stop& stop)
      : n(std::max<Index>(slopes.size(), kLeaf)),
        order(Indices::LinSpaced(n, 0, n - 1)),
        Q(Matrix::Zero(n, n)),
        c(Vector::Zero(n)),
        relaxed(n > kEnumerated) {
    const Index given = slopes.size();
    Vector shift;
    if (relaxed) {
      shift = concave_shift(couplings, slopes, stop);
      L = -couplings;
      L.diagonal() = shift;
      order = branching_order(L);
    }
    for (Index j = 0; j < given; ++j) {
      c[j] = slopes[order[j]];
      for (Index i = 0; i < given; ++i) Q(i, j) = couplings(order[i], order[j]);
    }
    rounding = 1e-14 * (Q.cwiseAbs().sum() / 2 + c.cwiseAbs().sum());
    if (relaxed) complete_square(shift);
    tabulate_leaf(given);
    coupling_bound = Vector::Constant(n + 1, leaf.maxCoeff());
    for (Index k = kLeaf; k < n; ++k) {
      coupling_bound[k + 1] = coupling_bound[k] + Q.col(k).head(k).cwiseAbs().sum();
    }
  }

  // On sign vectors the objective is ceiling - |L's - center|^2 / 2.
  void complete_square(const Vector& shift) {
    L = -Q;
    for (Index j = 0; j < n; ++j) L(j, j) = shift[order[j]];
    if (!(relaxed = cholesky(L))) return;
    center = c;
    solve_lower(L, center);
    ceiling = (shift.sum() + center.squaredNorm()) / 2 * (1 + 1e-12);
    L.transposeInPlace();
  }

  void tabulate_leaf(Index given) {
    for (int bits = 0; bits < kSide; ++bits) {
      for (int j = 0; j < kHalf; ++j) side_signs(bits, j) = sign_of_bit(bits, j);
    }
    // Each vertex is one flip from an earlier one.
    double* values = leaf.data();
    values[0] = Q.topLeftCorner(kLeaf, kLeaf).sum() / 2;
    for (int j = 0; j < kLeaf; ++j) {
      for (int bits = 0; bits < 1 << j; ++bits) {
        double slope = 0;
        for (int i = 0; i < kLeaf; ++i) slope += Q(i, j) * sign_of_bit(bits, i);
        values[bits + (1 << j)] = j < given ? values[bits] + 2 * slope : -kInfinity;
      }
    }
  }

  Side linear_values(const double* slopes) const {
    Side values = slopes[0] * side_signs.col(0);
    for (int j = 1; j < kHalf; ++j) values += slopes[j] * side_signs.col(j);
    return values;
  }

  Index n;
  Indices order;
  Matrix Q, L;
  Vector c, center;
  Vector coupling_bound;  // [k] bounds s'Qs / 2 over the first k variables
  bool relaxed;
  double ceiling = kInfinity, rounding = 0;
  Eigen::Array<double, kSide, kSide> leaf;
  Eigen::Array<double, kSide, kHalf> side_signs;
};

// The best vertices so far, and the value that another must exceed to join them.
struct Leaders {
  void add(Entry vertex) {
    bar = std::max(bar, vertex.value - tolerance - rounding);
    vertices.push_back(std::move(vertex));
    if (Index(vertices.size()) >= 2 * most) trim();
  }

  void trim() {
    std::stable_sort(vertices.begin(), vertices.end(),
                     [](const Entry& a, const Entry& b) { return a.value > b.value; });
    if (Index(vertices.size()) >= most) {
      vertices.resize(most);
      bar = std::max(bar, vertices.back().value + rounding);
    }
  }

  double tolerance, rounding;
  Index most;
  double bar;
  std::vector<Entry> vertices;
};

// Explores one subtree until its nodes run out, and hands back what is left of it.
class Task {
 public:
  Task(const Tables& tables, const Leaders& all, Index budget)
      : leaders{all.tolerance, all.rounding, all.most, all.bar, {}}, t_(tables), budget_(budget) {}

  void run(const Entry& subtree) {
    slopes_.resize(t_.n, t_.n + 1);
    misses_.resize(t_.n, t_.n + 1);
    slopes_.col(t_.n) = t_.c;
    if (t_.relaxed) misses_.col(t_.n) = -t_.center;
    signs_ = subtree.signs;
    Node node{t_.n, 0, t_.ceiling};
    while (node.free > kLeaf && signs_[node.free - 1] != 0) node = fix(node, signs_[node.free - 1]);
    explore(node, subtree.value);
  }

  Leaders leaders;
  std::vector<Entry> unexplored;
  Index nodes = 0;

 private:
  struct Node {
    Index free;
    double value, ceiling;  // of the fixed signs alone; of the completed square
  };

  double ceiling_after(const Node& node, double sign) const {
    if (!t_.relaxed) return kInfinity;
    const Index k = node.free - 1;
    const double miss = misses_(k, k + 1) + sign * t_.L(k, k);
    return node.ceiling - miss * miss / 2;
  }

  Node fix(const Node& node, double sign) {
    const Index k = node.free - 1;
    signs_[k] = static_cast<signed char>(sign);
    slopes_.col(k).head(k) = slopes_.col(k + 1).head(k) + sign * t_.Q.col(k).head(k);
    if (t_.relaxed)
      misses_.col(k).head(k) = misses_.col(k + 1).head(k) + sign * t_.L.col(k).head(k);
    return {k, node.value + sign * slopes_(k, k + 1), ceiling_after(node, sign)};
  }

  void explore(const Node& node, double bound) {
    const Index k = node.free;
    const double linear = slopes_.col(k).head(k).cwiseAbs().sum();
    bound = std::min({bound, node.ceiling, node.value + linear + t_.coupling_bound[k]});
    if (bound <= leaders.bar) return;
    if (nodes >= budget_) {
      unexplored.push_back({bound, signs_});
      std::fill_n(unexplored.back().signs.begin(), k, 0);
      return;
    }
    ++nodes;
    if (k == kLeaf) return enumerate(node.value);
    const double first = (t_.relaxed ? misses_(k - 1, k) < 0 : slopes_(k - 1, k) > 0) ? 1 : -1;
    for (const double sign : {first, -first}) {
      if (ceiling_after(node, sign) > leaders.bar) explore(fix(node, sign), bound);
    }
  }

  void enumerate(double fixed) {
    const double* slopes = &slopes_(0, kLeaf);
    const Side low = t_.linear_values(slopes) + fixed, high = t_.linear_values(slopes + kHalf);
    Side best;
    loops().best_of_leaf(t_.leaf.data(), high.data(), best.data());
    const Side rows = best + low;
    const double top = rows.maxCoeff();
    if (top <= leaders.bar) return;
    leaders.bar = std::max(leaders.bar, top - leaders.tolerance - leaders.rounding);
    for (int i = 0; i < kSide; ++i) {
      for (int j = 0; j < kSide && rows[i] > leaders.bar; ++j) {
        const double value = t_.leaf(i, j) + high[j] + low[i];
        if (value <= leaders.bar) continue;
        for (int k = 0; k < kLeaf; ++k) signs_[k] = ((i + kSide * j) >> k & 1) ? 1 : -1;
        leaders.add({value, signs_});
      }
    }
  }

  const Tables& t_;
  Index budget_;
  Matrix slopes_, misses_;  // column k serves the node with k free variables
  Signs signs_;
};

Entry incumbent(const Tables& tables, Index given) {
  const Index flips = given <= kLeaf ? 0 : given * (tables.relaxed ? 100 : 4);
  Vector s = search_locally(tables.Q, tables.c, flips);
  s.tail(tables.n - given).setConstant(-1);
  Entry entry{s.dot(product(tables.Q.transpose(), s) / 2 + tables.c), Signs(tables.n)};
  for (Index j = 0; j < tables.n; ++j) entry.signs[j] = s[j] > 0 ? 1 : -1;
  return entry;
}

// Annealing works in the caller's order, in which neighbours are the most closely coupled.
Entry annealed(const Matrix& Q, const Vector& c, const Tables& tables, Entry entry, Index runs,
               Stop& stop) {
  Vector s(c.size());
  for (Index j = 0; j < s.size(); ++j) s[tables.order[j]] = entry.signs[j];
  s = anneal_signs(Q, c, s, runs, stop);
  for (Index j = 0; j < s.size(); ++j) entry.signs[j] = s[tables.order[j]] > 0 ? 1 : -1;
  entry.value = s.dot(product(Q.transpose(), s) / 2 + c);
  return entry;
}

// Tasks in a round share nothing and merge in order, so threads do not change the result.
Index run_round(const Tables& tables, std::vector<Entry>& open, Leaders& leaders, Index budget) {
  const Index count = std::min({kTasksInRound, Index(open.size()), budget});
  const Index share = std::min(kNodesInTask, budget / count), first = Index(open.size()) - count;
  std::vector<Task> tasks(count, Task(tables, leaders, share));
  parallel_for(count, 500.0 * double(count * share),
               [&](Index i) { tasks[i].run(open[first + i]); });
  open.resize(first);
  Index nodes = 0;
  for (Task& task : tasks) {
    nodes += task.nodes;
    for (Entry& vertex : task.leaders.vertices) leaders.add(std::move(vertex));
    open.insert(open.end(), task.unexplored.rbegin(), task.unexplored.rend());
  }
  leaders.trim();
  return nodes;
}

}  // namespace

SignMaxima maximize_over_signs(const Matrix& Q, const Vector& c, double tolerance, Index most,
                               Index node_limit, Stop& stop) {
  const Index given = c.size();
  const Tables tables(Q, c, stop);
  const Entry guess = incumbent(tables, given);
  const double rounding = tables.rounding + 1e-300;
  Leaders leaders{tolerance, rounding, most, guess.value - tolerance - 2 * rounding, {}};
  std::vector<Entry> open{{kInfinity, Signs(tables.n, 0)}};
  Index nodes = 0;
  do {
    // Early rounds are short, to split the tree into enough tasks.
    nodes += run_round(tables, open, leaders, std::min(node_limit - nodes, 32 + 4 * nodes));
  } while (!open.empty() && nodes < node_limit && !stop.expired());

  std::vector<Entry>& best = leaders.vertices;
  if (best.empty() || best[0].value < guess.value - 4 * rounding) best.insert(best.begin(), guess);
  if (!open.empty()) {
    const Index runs = std::min(1 + nodes / kNodesForRun, kMostRuns);
    const Entry better = annealed(Q, c, tables, best[0], runs, stop);
    if (better.value > best[0].value + 4 * rounding) best.insert(best.begin(), better);
  }
  const double top = best[0].value;
  while (best.back().value < top - tolerance - rounding || Index(best.size()) > most)
    best.pop_back();
  SignMaxima result{RowMatrix(best.size(), given), top, open.empty(), nodes};
  for (const Entry& subtree : open) {
    result.upper_bound = std::max(result.upper_bound, subtree.value + rounding);
  }
  for (Index i = 0; i < result.signs.rows(); ++i) {
    for (Index j = 0; j < given; ++j) result.signs(i, tables.order[j]) = best[i].signs[j];
  }
  return result;
}

}  // namespace seawall
