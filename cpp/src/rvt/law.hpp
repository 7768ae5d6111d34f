// The law of a quantity by random variable transformation (RVT), as Casaban et al. (2015, 2016)
// apply it to the SI and SIS models. The quantity is X = link(g(U, t)), where g is a response
// function of standard normal variables U.
//
// Times are measured from the start. Points and times come in pairs, in spans of equal length.
#pragma once

#include <array>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "law/engine.hpp"
#include "law/levels.hpp"
#include "law/link.hpp"
#include "rvt/level_set/method.hpp"
#include "rvt/response/response_function.hpp"

namespace epiuq::rvt {

struct Accuracy;
struct LevelResult;
enum class Goal : std::uint8_t;

// The time until `reached` exceeds `level`. Its density is the flow of probability through that
// level, which stays well conditioned where the time itself is zero or infinite.
struct Passage {
  std::shared_ptr<const ResponseFunction> reached;
  double level;
  double already;      // The probability of taking no time.
  double probability;  // That the time is finite. Moments are conditional on this.
};

struct SobolIndices {
  Point first;  // By axis. NaN if the quantity has no variance.
  Point total;
  double error;
};

class Law final : public Engine {
 public:
  Law(std::shared_ptr<const ResponseFunction> response, const Link& link,
      std::optional<Passage> passage = std::nullopt, Method method = Method::automatic);

  const ResponseFunction& response() const { return *response_; }
  const Link& link() const { return link_; }
  const std::optional<Passage>& passage() const { return passage_; }
  Method method() const { return method_; }
  // The method applies to densities, probabilities, quantiles and averages.
  Law with_method(Method method) const { return {response_, link_, passage_, method}; }

  Approximations density(Values x, Values times, double tolerance) const override;
  Approximations probability(Values x, Values times, bool upper, double tolerance) const override;
  Approximations quantile(Values probabilities, Values times, bool upper,
                          double tolerance) const override;
  std::vector<Moment> moment(int order, bool central, Values times,
                             double tolerance) const override {
    return moment(order, central, times, tolerance, false);
  }
  Approximation expect(const VectorFunction& function, double time, double lower, double upper,
                       double tolerance) const override;

  // With `smooth_only`, a moment that would need slow methods, as a divergent one does, is returned
  // at once as inaccurate.
  std::vector<Moment> moment(int order, bool central, Values times, double tolerance,
                             bool smooth_only) const;

  std::array<double, 2> support(double time) const;
  // The quantity's value if, to rounding, it has only one.
  std::optional<double> constant(double time) const;
  // The same for many times, with NaN where it varies.
  std::vector<double> constants(Values times) const;
  // The quantity at each point of the space for each time, the times running fastest.
  std::vector<double> values(std::span<const Point> points, Values times) const;

  std::vector<Approximation> covariance(Values first_times, Values second_times,
                                        double tolerance) const;
  // Whether the value at one time leaves the value at the other undetermined.
  bool has_joint_density(double first_time, double second_time) const;
  std::vector<Approximation> joint_density(Values first_x, Values first_times, Values second_x,
                                           Values second_times, double tolerance) const;
  // Needs a separable space.
  std::vector<SobolIndices> sobol(Values times, double tolerance) const;

 private:
  double probed_constant(double time) const;
  // The levels are values of this law's own response, so for a passage they are times.
  std::vector<LevelResult> measure(std::span<const Level> levels, Goal goal,
                                   Accuracy accuracy) const;
  template <class Convert>
  std::vector<Approximation> measure_points(Values x, Values times, Goal goal, double tolerance,
                                            const Convert& convert) const;

  std::shared_ptr<const ResponseFunction> response_;
  Link link_;
  std::optional<Passage> passage_;
  Method method_;
};

}  // namespace epiuq::rvt
