// The limit of a stiff path whose flows have no cycle, and so all come to an end.
//
// The path is followed by the extrapolated linearly implicit Euler method (Deuflhard 1985). A step
// of length H is taken in n = 1, 2, ... parts of length h = H / n, each
//   x <- x + (I / h - J)^-1 f(x),
// and the results are extrapolated to h = 0. Unlike pseudo-transient continuation it controls the
// error along the way, on which a final size depends.
#pragma once

#include <Eigen/Core>
#include <functional>
#include <optional>

namespace epiuq::compartments {

struct StiffSystem {
  std::function<const Eigen::VectorXd&(const Eigen::VectorXd&)> slopes;
  std::function<const Eigen::MatrixXd&(const Eigen::VectorXd&)> jacobian;
};

// There is none if the steps run out, or if an amount is negative or returns from a trough too deep
// to follow.
std::optional<Eigen::VectorXd> stiff_limit(const StiffSystem& system, Eigen::VectorXd state,
                                           double first_step, double rtol);

}  // namespace epiuq::compartments
