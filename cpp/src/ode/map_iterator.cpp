// Iterates a batch of paths in discrete time: x(n + 1) = x(n) + f(n, x(n)).
#include <algorithm>
#include <cmath>
#include <limits>

#include "ode/batch_driver.hpp"

namespace epiuq::compartments {
namespace {

// Empirical: the first window of the steady-state test in discrete time, in steps. See the audit.
constexpr double kDiscreteTimescale = 4;

template <InstructionSet Set>
class MapIterator final : public BatchDriver {
 public:
  explicit MapIterator(const PathJob& job) : BatchDriver(job, 1) {
    timescales_.fill(kDiscreteTimescale);
  }

 private:
  void solve() override {
    std::ranges::fill(quartics_, Row{});
    const double last = is_endless_ ? dormand_prince::kMostSteps : horizon_;
    bool runs = Kernels<Set>::is_running(batch_);
    for (wind_clock(); runs && batch_.time[0] < last; count_step()) {
      scale_.prepare_step();
      runs = Kernels<Set>::advance(batch_);
      if (!tape_.switch_code.empty()) wind_clock();
      if (job_.reader != nullptr) report_step();
      if (!is_endless_ && !may_stop_early()) continue;
      stop_finished_lanes(timescales_);
      if (is_endless_ && batch_.time[0] > last / 2 && is_time_to_extrapolate()) {
        for (std::size_t lane = 0; lane < kWidth; ++lane)
          if (batch_.running[lane] > 0) extrapolate(lane);
      }
      runs = Kernels<Set>::is_running(batch_);
    }
  }

  // Only a step's end is ever read. An amount is constant up to it, and a count rises from zero.
  void report_step() {
    for (std::size_t curve = 0; curve < observable_.curves.size(); ++curve) {
      const std::vector<std::uint32_t>& members = observable_.curves[curve];
      Row* const quartic = &quartics_[curve * kQuarticTerms];
      if (members[0] >= batch_.amounts) {
        quartic[1] = batch_.slopes[members[0]];
      } else if (batch_.troughs.any) {
        quartic[0] = unscaled_total(members);
      } else {
        Kernels<Set>::total(batch_, members.data(), members.size(), quartic[0]);
      }
    }
    job_.reader->read({.end = &batch_.step_end, .quartics = quartics_.data(), .is_whole = true});
  }

  Row unscaled_total(const std::vector<std::uint32_t>& members) const {
    // An amount too small for a double has still not reached a level of zero.
    const double least = job_.quantity.kind == Quantity::Kind::passage
                             ? std::numeric_limits<double>::denorm_min()
                             : 0;
    Row total{};
    for (const std::uint32_t i : members) {
      for (std::size_t lane = 0; lane < kWidth; ++lane) {
        const double amount = scale_.amount(i, lane);
        total[lane] += amount == 0 && batch_.state[i][lane] > 0 ? least : amount;
      }
    }
    return total;
  }

  Row timescales_{};
};

}  // namespace

double iterate_paths(const PathJob& job) {
  double work = 0;
  dispatch([&]<InstructionSet Set> { work = MapIterator<Set>(job).run(); });
  return work;
}

}  // namespace epiuq::compartments
