#include "ode/knot_log.hpp"

#include <algorithm>

namespace epiuq::compartments {
namespace {

// Empirical: at first there is room for so many rows, which are touched only as they are filled.
constexpr std::size_t kFirstRows = 2048;
// Empirical: longer spans save little more, and cost more when they fail. After two steps have
// failed, so many knots are kept untried.
constexpr std::size_t kLongestSpan = 24;
constexpr std::size_t kUntriedKnots = 3;

}  // namespace

void KnotLog::grow() {
  room_ = std::max(2 * room_, kFirstRows / stride_ + 1);
  UnsetRows rows = unset_rows(room_ * stride_);
  std::copy_n(rows_.get(), knots_.size() * stride_, rows.get());
  rows_ = std::move(rows);
}

// Greedily: each span that fits is followed by a longer trial, and each that fails by a shorter.
std::vector<std::size_t> KnotLog::needed_knots(double rtol) const {
  const auto is_plain_step = [&](std::size_t from) {
    return from + 1 < knots_.size() && knots_[from].earliest == knots_[from].latest &&
           knots_[from + 1].earliest == knots_[from + 1].latest &&
           knots_[from].latest < knots_[from + 1].latest;
  };
  const auto fits = [&](std::size_t first, std::size_t steps) {
    bool does = true;
    for (std::size_t curve = 0; curve < are_counters_.size() && does; ++curve)
      dispatch([&]<InstructionSet Set> {
        does = is_one_cubic_kernel<Set>(span_of(curve, first, steps), rtol);
      });
    return does;
  };
  std::vector<std::size_t> kept{0};
  kept.reserve(knots_.size());
  std::size_t next_trial = rtol > 0 ? 0 : knots_.size();
  for (std::size_t first = 0, wanted = 2; first + 1 < knots_.size(); kept.push_back(first)) {
    std::size_t steps = 0;
    while (first >= next_trial && steps < wanted && is_plain_step(first + steps)) ++steps;
    const bool is_tried = steps > 1;
    while (steps > 1 && !fits(first, steps)) steps = 2 * steps / 3;
    if (is_tried && steps == 1) next_trial = first + 1 + kUntriedKnots;
    wanted = std::clamp<std::size_t>(steps + 1 + steps / 8, 2, kLongestSpan);
    first += std::max<std::size_t>(steps, 1);
  }
  return kept;
}

HermiteCurves KnotLog::curves(double rtol, std::vector<Row> starts) const {
  const std::vector<std::size_t> kept = needed_knots(rtol);
  HermiteCurves made{std::vector<Knot>(kept.size()), times_, unset_rows(stride_ * kept.size()),
                     std::move(starts)};
  std::ranges::transform(kept, made.knots.begin(), [&](std::size_t k) { return knots_[k]; });
  for (std::size_t curve = 0; curve < are_counters_.size(); ++curve)
    dispatch([&]<InstructionSet Set> {
      keep_knots_kernel<Set>(span_of(curve, 0, knots_.size() - 1), kept.data(), kept.size(),
                             &made.rows[kHalves * curve * kept.size()]);
    });
  return made;
}

}  // namespace epiuq::compartments
