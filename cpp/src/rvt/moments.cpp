// Moments, expectations and covariances, each an integral over the inputs.
#include <algorithm>
#include <cmath>

#include "epiuq/numerics/threads.hpp"
#include "epiuq/rvt/law.hpp"
#include "rvt/deviation.hpp"

namespace epiuq::rvt {
namespace {

// Expectations given that a passage happens; plain ones for any other law.
class Averager {
 public:
  Averager(const Field& field, const std::optional<Passage>& passage, double tolerance)
      : space_(field.space()),
        probability_(passage ? passage->probability : 1),
        exploration_{tolerance, std::sqrt(64 - 2 * std::log(probability_)), field.reach()} {}

  Integral operator()(const Observable& observable) const {
    Integral result = expectation(space_, observable, exploration_);
    // The companion integrates to the known probability, unless some of it was never found.
    const double missed = std::abs(result.companion / probability_ - 1);
    result.value /= probability_;
    result.magnitude /= probability_;
    result.error = result.error / probability_ + space_.error() * result.magnitude;
    if (!(missed < std::max(1e-5, 1000 * exploration_.tolerance)))
      result.error += missed * (result.magnitude + 1e-300);
    return result;
  }

  Estimate judged(double value, double error, double size) const {
    return {value, error, error <= exploration_.tolerance * size};
  }

 private:
  const Space& space_;
  double probability_;
  Exploration exploration_;
};

// (deviation - about)^order.
Observable power_of(const Deviation& deviation, double about, int order) {
  return [&deviation, about, order](std::span<const Point> points,
                                    std::span<Observation> observations) {
    deviation(points, observations);
    for (Observation& observation : observations) {
      Sample& sample = observation.sample;
      const double base = sample.value - about;
      double lower_power = sample.companion;
      for (int k = 1; k < order; ++k) lower_power *= base;
      sample.value = lower_power * base;
      sample.noise *= order * std::abs(lower_power);
    }
  };
}

Moment moment_of(const Averager& average, const Deviation& deviation, int order, bool central) {
  const double unit = deviation.unit();
  if (order > 1 && !central) {
    const double size = std::max(1.0, std::abs(deviation.centre()) / unit);
    const Observable whole = [&](std::span<const Point> points,
                                 std::span<Observation> observations) {
      power_of(deviation, -deviation.centre() / unit, 1)(points, observations);
      for (Observation& observation : observations) {
        observation.sample = {std::pow(observation.sample.value / size, order),
                              observation.sample.companion};
      }
    };
    const Integral raw = average(whole);
    return {average.judged(raw.value, raw.error, raw.magnitude), size * unit};
  }
  const Integral shift = average(std::cref(deviation));
  if (!central) {
    const double mean = deviation.centre() + unit * shift.value;
    const double size = std::max(std::abs(mean), unit * shift.magnitude);
    return {average.judged(mean, unit * shift.error + kEpsilon * std::abs(mean), size), 1};
  }
  const Integral spread = average(power_of(deviation, shift.value, order));
  return {average.judged(spread.value, spread.error, spread.magnitude), unit};
}

}  // namespace

std::vector<Moment> Law::moment(int order, bool central, Values times, double tolerance) const {
  std::vector<Moment> moments(times.size());
  const Averager average(*field_, passage_, tolerance);
  for_chunks(times.size(), 1, !field_->calls_back(), [&](std::size_t i, std::size_t) {
    moments[i] = moment_of(average, Deviation(*field_, link_, times[i], passage_.has_value()),
                           order, central);
  });
  return moments;
}

Estimate Law::expect(const VectorFunction& function, double time, double lower, double upper,
                     double tolerance) const {
  const Averager average(*field_, passage_, tolerance);
  const Integral result =
      average([&](std::span<const Point> points, std::span<Observation> observations) {
        const std::vector<Response> responses = field_->values_at(points, time);
        std::vector<double> inside;
        std::vector<std::size_t> places;
        for (std::size_t i = 0; i < points.size(); ++i) {
          const double x = link_.value(responses[i].value);
          const bool counts = !(passage_ && std::isinf(x));
          const bool clipped = link_.kind == Link::Kind::endemic && responses[i].value <= 0;
          const std::uint32_t zone = (x < lower ? 1 : 0) + (x > upper ? 2 : 0) + (clipped ? 4 : 0);
          observations[i] = {
              {0, counts ? 1.0 : 0.0}, 8 * responses[i].branch + zone, responses[i].piece};
          if (!counts || x < lower || x > upper) continue;
          inside.push_back(x);
          places.push_back(i);
        }
        std::vector<double> values(inside.size());
        if (!inside.empty()) function(inside, values);
        for (std::size_t k = 0; k < places.size(); ++k)
          observations[places[k]].sample.value = values[k];
      });
  return average.judged(result.value, result.error, result.magnitude);
}

std::vector<Estimate> Law::covariance(Values first_times, Values second_times,
                                      double tolerance) const {
  const Averager average(*field_, passage_, tolerance);
  std::vector<double> times(first_times.begin(), first_times.end());
  times.insert(times.end(), second_times.begin(), second_times.end());
  std::sort(times.begin(), times.end());
  times.erase(std::unique(times.begin(), times.end()), times.end());
  std::vector<double> shifts(times.size());
  for_chunks(times.size(), 1, !field_->calls_back(), [&](std::size_t i, std::size_t) {
    shifts[i] = average(Deviation(*field_, link_, times[i], false)).value;
  });
  const auto shift_at = [&](double time) {
    return shifts[std::lower_bound(times.begin(), times.end(), time) - times.begin()];
  };
  std::vector<Estimate> estimates(first_times.size());
  for_chunks(estimates.size(), 1, !field_->calls_back(), [&](std::size_t i, std::size_t) {
    const Deviation first(*field_, link_, first_times[i], false);
    const Deviation second(*field_, link_, second_times[i], false);
    const Observable first_centred = power_of(first, shift_at(first_times[i]), 1);
    const Observable second_centred = power_of(second, shift_at(second_times[i]), 1);
    const Integral product =
        average([&](std::span<const Point> points, std::span<Observation> observations) {
          std::vector<Observation> others(points.size());
          first_centred(points, observations);
          second_centred(points, others);
          for (std::size_t k = 0; k < points.size(); ++k) {
            Sample& sample = observations[k].sample;
            const Sample& other = others[k].sample;
            sample = {sample.value * other.value, 1,
                      sample.noise * std::abs(other.value) + other.noise * std::abs(sample.value)};
          }
        });
    const double unit = first.unit() * second.unit();
    estimates[i] =
        average.judged(unit * product.value, unit * product.error, unit * product.magnitude);
  });
  return estimates;
}

}  // namespace epiuq::rvt
