// Results that are functions of weighted sums over paths, and their errors from replicated sums.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <vector>

#include "law/approximation.hpp"
#include "propagation/core/problem.hpp"
#include "propagation/core/sums.hpp"

namespace epiuq::compartments {

inline void add_to(std::span<double> sums, std::span<const double> terms, double factor) {
  dispatch(
      [&]<InstructionSet Set> { add_kernel<Set>(sums.size(), factor, terms.data(), sums.data()); });
}

// What is asked of the results.
enum class Demand : std::uint8_t {
  strict,   // Each to its own digits, however small it is.
  usual,    // The tolerance.
  warning,  // The errors above which a result with no tolerance is warned of.
};

struct Average : Approximation {
  bool is_converged = false;  // Whether more paths would be of no use.
};

// The results ignore the weights' overall size.
class Statistic {
 public:
  explicit Statistic(const PropagationProblem& problem) : problem_(problem) {}
  virtual ~Statistic() = default;

  const PropagationProblem& problem() const { return problem_; }

  virtual std::size_t sums() const = 0;
  virtual void add(const PathValues& paths, std::span<double> sums) const = 0;
  // The same for several sums at once.
  virtual void add_to_all(const PathValues& paths, const Destinations& to) const;
  virtual std::vector<double> results(std::span<const double> sums) const = 0;
  // The error that each result may have.
  virtual std::vector<double> allowances(std::span<const double> sums, Demand demand) const = 0;
  // The part of each result's error that the solver and rounding make, if it counts here.
  virtual std::vector<double> solver_errors(std::span<const double>) const { return {}; }

  // Values at which the summands may jump.
  virtual std::array<double, 2> edges() const { return {-kInfinity, kInfinity}; }
  // Whether `add` may be called on other threads.
  virtual bool is_thread_safe() const { return true; }

  // What the solver leaves of each allowance for the average itself.
  std::vector<double> targets(std::span<const double> sums, Demand demand) const;
  // The results with their whole errors, given the errors of the average itself.
  std::vector<Average> conclude(std::span<const double> sums, std::span<const double> errors) const;
  // The same from replicated sums, by the jackknife. Adding `doubtful` to their total shows a
  // further error. Returns the largest ratio of an error to its target.
  double conclude(std::span<const Replicates> sums, std::span<const double> doubtful,
                  std::vector<Average>& averages) const;

 protected:
  const PropagationProblem& problem_;
};

}  // namespace epiuq::compartments
