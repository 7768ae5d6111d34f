#include <bit>
#include <limits>

#include "ode/interpreter.hpp"
#include "ode/reader.hpp"

namespace epiuq::compartments {
namespace {

struct LaneQuartic {
  LaneQuartic(const Row* rows, std::size_t lane)
      : terms{Lanes(rows[0][lane]), Lanes(rows[1][lane]), Lanes(rows[2][lane]),
              Lanes(rows[3][lane]), Lanes(rows[4][lane])} {}

  Lanes operator()(const Lanes& s) const {
    return terms[0] + s * (terms[1] + s * (terms[2] + s * (terms[3] + s * terms[4])));
  }

  std::array<Lanes, kQuarticTerms> terms;
};

Lanes at_step_end(const Row* quartic, std::size_t k) {
  return get(quartic[0], k) +
         (get(quartic[1], k) + (get(quartic[2], k) + (get(quartic[3], k) + get(quartic[4], k))));
}

// Writes value(column, times) for the lane's times within the step. Returns the column after them.
template <class Value>
std::uint32_t record_lane(CurveRecord& record, std::size_t lane, double end, const Value& value) {
  double* const row = record.values + lane * record.stride;
  std::uint32_t column = record.next[lane];
  for (std::uint32_t taken = Lanes::size; taken == Lanes::size; column += taken) {
    const Lanes when = load(record.times + column);
    store(row + column, value(column, when));
    taken = std::countr_one((when <= end).mask());
  }
  record.due[lane] = record.times[column];
  return record.next[lane] = column;
}

// All lanes are due at once, with their values at the step's end. One that has stopped is written
// too, but stays behind, so that its row is blanked in the end.
void record_whole_step(const Segment& segment, CurveRecord& record) {
  std::uint64_t lanes = 0;
  Row values;
  for (std::size_t k = 0; k < kVectors; ++k) {
    const Mask is_due = get(record.due, k) <= get(*segment.end, k);
    lanes |= is_due.mask() << (k * Lanes::size);
    Lanes value = get(segment.quartics[record.is_counter ? 1 : 0], k);
    if (record.is_counter) {
      value += get(record.carried, k);
      put(record.carried, k, xsimd::select(is_due, Lanes(0.0), value));
    }
    put(values, k, value);
  }
  if (lanes == 0) return;
  const std::size_t first = std::countr_zero(lanes);
  const std::size_t stride = record.stride;
  std::uint32_t column = record.next[first];
  for (; record.times[column] <= (*segment.end)[first]; ++column) {
    double* const top = record.values + column;
    for (std::size_t lane = 0; lane < kWidth; ++lane) top[lane * stride] = values[lane];
  }
  const double due = record.times[column];
  for (std::size_t lane = 0; lane < kWidth; ++lane) {
    const bool has_moved = (*segment.end)[lane] >= 0;
    record.next[lane] = has_moved ? column : record.next[lane];
  }
  for (std::size_t k = 0; k < kVectors; ++k) put(record.due, k, Lanes(due));
}

}  // namespace

template <InstructionSet Set>
void record_kernel(const Segment& segment, const Row& time, CurveRecord& record) {
  if (segment.is_whole) return record_whole_step(segment, record);
  std::uint64_t lanes = 0;
  Row speeds;
  for (std::size_t k = 0; k < kVectors; ++k) {
    const Lanes end = get(*segment.end, k);
    const Mask is_due = get(record.due, k) <= end;
    lanes |= is_due.mask() << (k * Lanes::size);
    if (xsimd::any(is_due)) put(speeds, k, 1.0 / (end - get(time, k)));
    if (!record.is_counter) continue;
    const Lanes count =
        xsimd::select((end >= 0.0) & !is_due, at_step_end(segment.quartics, k), Lanes(0.0));
    put(record.carried, k, get(record.carried, k) + count);
  }
  for (; lanes != 0; lanes &= lanes - 1) {
    const std::size_t lane = std::countr_zero(lanes);
    const LaneQuartic curve(segment.quartics, lane);
    const double end = (*segment.end)[lane];
    const Lanes start = time[lane];
    const Lanes speed = speeds[lane];
    if (record.is_counter) {
      const std::uint32_t first = record.next[lane];
      const auto count_by = [&](const Lanes& when) {
        return curve(xsimd::max(when - start, Lanes(0.0)) * speed);
      };
      const std::uint32_t next =
          record_lane(record, lane, end, [&](std::uint32_t column, const Lanes& when) {
            return count_by(when) - count_by(load(record.times + column - 1));
          });
      record.values[lane * record.stride + first] += record.carried[lane];
      record.carried[lane] = (count_by(end) - count_by(record.times[next - 1])).get(0);
    } else if (segment.logarithms == nullptr) {
      record_lane(record, lane, end,
                  [&](std::uint32_t, const Lanes& when) { return curve((when - start) * speed); });
    } else {
      record_lane(record, lane, end, [&](std::uint32_t, const Lanes& when) {
        const Lanes share = (when - start) * speed;
        Lanes value = curve(share);
        for (std::size_t member = 0; member < record.members; ++member) {
          const Row* const logarithm = segment.logarithms + member * kQuarticTerms;
          if (logarithm[0][lane] > -std::numeric_limits<double>::infinity())
            value += xsimd::exp(LaneQuartic(logarithm, lane)(share));
        }
        return value;
      });
    }
  }
}

template <InstructionSet Set>
std::uint32_t screen_kernel(const Segment& segment, double sign, bool track_peak, Row& level,
                            Row& peak_time, Row& last) {
  const Row* const quartic = segment.quartics;
  std::uint64_t lanes = 0;
  for (std::size_t k = 0; k < kVectors; ++k) {
    const Lanes end = get(*segment.end, k);
    const Lanes slope = get(quartic[1], k);
    const Lanes bend = xsimd::abs(get(quartic[2], k));
    const Lanes twist = xsimd::abs(get(quartic[3], k)) + xsimd::abs(get(quartic[4], k));
    const Lanes reach = xsimd::max(sign * slope + bend + twist, Lanes(0.0));
    Mask is_near = (end >= 0.0) & (reach >= sign * (get(level, k) - get(quartic[0], k)));
    if (track_peak) {
      const Lanes value = at_step_end(quartic, k);
      const Mask rises = slope >= xsimd::max(-2.0 * get(quartic[2], k), Lanes(0.0)) + 4.0 * twist;
      const Mask is_higher = is_near & rises & (value > get(level, k));
      put(level, k, xsimd::select(is_higher, value, get(level, k)));
      put(peak_time, k, xsimd::select(is_higher, end, get(peak_time, k)));
      put(last, k, xsimd::select(end >= 0.0, value, get(last, k)));
      is_near = is_near & !rises;
    }
    lanes |= is_near.mask() << (k * Lanes::size);
  }
  return lanes;
}

template <InstructionSet Set>
void advance_kernel(const Row& end, Row& time) {
  for (std::size_t k = 0; k < kVectors; ++k) put(time, k, xsimd::max(get(time, k), get(end, k)));
}

template void record_kernel<kCompiledSet>(const Segment&, const Row&, CurveRecord&);
template std::uint32_t screen_kernel<kCompiledSet>(const Segment&, double, bool, Row&, Row&, Row&);
template void advance_kernel<kCompiledSet>(const Row&, Row&);

}  // namespace epiuq::compartments
