// The fast path across the lines: the trapezoid rule, which converges geometrically on smooth
// integrands with Gaussian decay. It spreads from the nodes that matter until its rim is
// negligible, and halves its step until the coarser lattices inside it agree, or it gives up.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "epiuq/numerics/quadrature.hpp"
#include "rvt/frame.hpp"
#include "rvt/line_sample.hpp"

namespace epiuq::rvt {

struct Cut {
  Frame frame;
  Goal goal;
  bool upper;  // Which tail is summed.
  double tolerance;
};

// The goal is the value, and the other of density and tail is its companion.
Sample goal_sample(const Cut& cut, const LineSample& line);

// How far lines must reach for what lies beyond to be negligible.
double line_reach(const Field& field, const Cut& cut, double radius);

class Lattice {
 public:
  Lattice(const Field& field, const Cut& cut);

  bool is_running() const { return running_; }
  // An estimate only, unless the status is `converged`.
  const Integral& result() const { return result_; }
  // Outside it the integrand is negligible.
  double radius() const { return radius_; }

  void request(LineRequests& requests) const;
  // Takes its samples off the front.
  void receive(std::span<const LineSample>& samples);

 private:
  struct Knot {
    int i;
    int j;
    double guess;
    double precision;
    LineSample sample{};
  };

  std::int32_t& slot(int i, int j);
  const Knot* known(int i, int j);
  void reindex();
  double importance(const Knot& knot) const;
  bool borders_a_cliff(const Knot& knot);
  double predict(int i, int j, const Knot& parent);
  void spread_from(const Knot& parent, double importance);
  void halve();
  bool looks_smooth() const;
  void conclude();

  const Field& field_;
  const Cut& cut_;
  bool planar_;
  double radius_;
  double step_;
  int halvings_ = 0;
  int extent_ = 0;
  std::vector<std::int32_t> slots_;
  std::vector<Knot> knots_;
  std::size_t sampled_ = 0;
  double peak_density_ = 0;
  double peak_tail_ = 0;
  double previous_error_ = kInfinity;
  bool running_ = true;
  Integral result_;
};

}  // namespace epiuq::rvt
