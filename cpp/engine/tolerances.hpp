// The tolerances on which the engine's verdicts rest. Each is a share of the scale that it names.
#pragma once

namespace seawall {

// A row or a cap may be exceeded by this share of its own scale. Interior points reach no less.
inline constexpr double kFeasibility = 1e-9;
// Limits that are missed by less than this share are not called infeasible: a target that was read
// off another solve can lie so far outside by rounding. It leaves most of kFeasibility to the
// solve.
inline constexpr double kLeastConflict = 3e-10;

// The rounds aim for this share of the gap that they accept, so that weights settle too.
inline constexpr double kAim = 0.01;

// A slope below this share of the objective's scale, along a weight with a distant bound or none,
// is rounding. It is charged over the size of the portfolio, and not all the way to the bound.
inline constexpr double kFlatSlope = 1e-8;
// A ray must lower the objective, and may raise a limit, by this share for each portfolio's length.
inline constexpr double kRaySlope = 1e-9;
// A ray is tested this many lengths out: far enough for curvature to show, but not rounding.
inline constexpr double kRayDistance = 1e6;

// An interior point leaves a limit that does not bind with a price of up to this share of the
// scale.
inline constexpr double kLeastPrice = 1e-8;

// A relaxation that understates its term by less than this share is exact but for rounding.
inline constexpr double kExactRelaxation = 1e-12;

// A limit this many portfolios away stands for none, and would spoil a program's scaling.
inline constexpr double kDistant = 1e4;
// The units are chosen again if the portfolio turns out this many times larger or smaller.
inline constexpr double kMisjudged = 100;

// A weight within this share of its unit of a breakpoint is put on it. An interior point only
// approaches its breakpoints, where a vertex misses them by rounding.
inline constexpr double kInteriorReach = 1e-9, kVertexReach = 1e-13;

}  // namespace seawall
