// Interprets a tape's instructions on rows of SIMD lanes, in plain or extended-range arithmetic.
// Only kernels include it.
#pragma once

#include <bit>
#include <concepts>
#include <limits>
#include <numbers>

#include "ode/batch_state.hpp"
#include "runtime/lanes.hpp"

namespace epiuq::compartments {
namespace {

// Derived: 2^800 and its inverse leave room for a mantissa within a double's normal range.
constexpr double kLargestShift = 800;
// Empirical: exp(x) gets an exponent of its own below this x, long before products underflow.
// Test: test_a_century_of_sir_waves.
constexpr double kLeastPlainLog = -100;
// Derived: below this size, sin, tanh, expm1 and log1p equal their argument to rounding.
constexpr double kIdentityRange = 1e-20;

constexpr std::size_t kVectors = kWidth / Lanes::size;

inline Lanes get(const Row& row, std::size_t k) {
  return Lanes::load_aligned(row.data() + k * Lanes::size);
}
inline void put(Row& row, std::size_t k, const Lanes& lanes) {
  lanes.store_aligned(row.data() + k * Lanes::size);
}

using FloatLanes = xsimd::batch<float>;

inline FloatLanes get(const FloatRow& row, std::size_t k) {
  return FloatLanes::load_aligned(row.data() + k * FloatLanes::size);
}
inline void put(FloatRow& row, std::size_t k, const FloatLanes& lanes) {
  lanes.store_aligned(row.data() + k * FloatLanes::size);
}

// xsimd converts between precisions one lane at a time, which compilers do not always mend.
#if XSIMD_WITH_AVX512F
inline Lanes widened(const float* from) { return _mm512_cvtps_pd(_mm256_loadu_ps(from)); }
inline void store_narrowed(float* to, const Lanes& x) { _mm256_storeu_ps(to, _mm512_cvtpd_ps(x)); }
#elif XSIMD_WITH_AVX
inline Lanes widened(const float* from) { return _mm256_cvtps_pd(_mm_loadu_ps(from)); }
inline void store_narrowed(float* to, const Lanes& x) { _mm_storeu_ps(to, _mm256_cvtpd_ps(x)); }
#else
inline Lanes widened(const float* from) { return Lanes::load_unaligned(from); }
inline void store_narrowed(float* to, const Lanes& x) { x.store_unaligned(to); }
#endif

template <class AnyRow>
using LanesOf = xsimd::batch<typename AnyRow::value_type>;

// The bits of a positive number are nearly its logarithm. That is near enough for choosing steps,
// and far quicker than dividing.
template <class Number>
xsimd::batch<Number> rough_inverse(const xsimd::batch<Number>& x) {
  using Bits = xsimd::as_unsigned_integer_t<Number>;
  return xsimd::bitwise_cast<Number>(xsimd::batch<Bits>(2 * std::bit_cast<Bits>(Number{1})) -
                                     xsimd::bitwise_cast<Bits>(x));
}

// xsimd's own reduction has twice the latency with AVX-512.
#if XSIMD_WITH_AVX512F
inline float largest_lane(const FloatLanes& x) { return _mm512_reduce_max_ps(x); }
#else
inline float largest_lane(const FloatLanes& x) { return xsimd::reduce_max(x); }
#endif

// The weights of a cubic Hermite interpolant, at a share of its length.
class HermiteWeights {
 public:
  HermiteWeights(double share, double length)
      : rise_(static_cast<float>(share * share * (3 - 2 * share))),
        start_slope_(static_cast<float>(length * share * (1 - share) * (1 - share))),
        end_slope_(static_cast<float>(length * share * share * (share - 1))) {}

  FloatLanes cubic(const FloatLanes& from, const FloatLanes& rise, const FloatLanes& start_slope,
                   const FloatLanes& end_slope) const {
    return from + (rise_ * rise + start_slope_ * start_slope + end_slope_ * end_slope);
  }

 private:
  float rise_;
  float start_slope_;
  float end_slope_;
};

// The arguments at which a search of a table leaves the level `count`, downwards and upwards.
inline std::array<Lanes, 2> table_bounds(const Instruction& at, const Row* registers,
                                         std::size_t count, std::size_t k) {
  const Lanes none = std::numeric_limits<double>::infinity();
  return {count > 0 ? get(registers[at.second + count - 1], k) : -none,
          count < at.size ? get(registers[at.second + count], k) : none};
}

// Paths mostly read the same entry, so the first one's is tried for all.
inline void run_table(const Instruction& at, Row* registers) {
  read_table(at, registers->data(), kWidth, 1);
  const Row& arguments = registers[at.first];
  const double found = registers[at.result][0];
  Mask agree(found == found);
  for (std::size_t k = 0; k < kVectors && xsimd::all(agree); ++k) {
    const Lanes x = get(arguments, k);
    if (at.op == Op::lookup) {
      agree = x == arguments[0];
    } else {
      const auto [lower, upper] = table_bounds(at, registers, static_cast<std::size_t>(found), k);
      agree = (lower <= x) & (x < upper);
    }
  }
  if (!xsimd::all(agree)) return read_table(at, registers->data(), kWidth, kWidth);
  const Row& entry = registers[at.second + table_entry(at, arguments[0])];
  for (std::size_t k = 0; k < kVectors; ++k)
    put(registers[at.result], k, at.op == Op::lookup ? get(entry, k) : Lanes(found));
}

template <class AnyRow, class Function>
void map(const Instruction& instruction, AnyRow* registers, const Function& function) {
  const AnyRow& first = registers[instruction.first];
  const AnyRow& second = registers[instruction.second];
  AnyRow& result = registers[instruction.result];
  for (std::size_t k = 0; k < kVectors; ++k)
    put(result, k, function(get(first, k), get(second, k)));
}

// For a dear function. Lanes in lockstep share their time, so it often has one argument in all.
template <class AnyRow, class Function>
void map_dear(const Instruction& instruction, AnyRow* registers, const Function& function) {
  const AnyRow& arguments = registers[instruction.first];
  bool is_shared = std::same_as<AnyRow, FloatRow>;
  for (std::size_t k = 1; k < kVectors && is_shared; ++k)
    is_shared = xsimd::all(get(arguments, k) == get(arguments, 0));
  LanesOf<AnyRow> value = 0;
  for (std::size_t k = 0; k < kVectors; ++k) {
    if (k == 0 || !is_shared) value = function(get(arguments, k));
    put(registers[instruction.result], k, value);
  }
}

// Kept apart so that the common operations' loop stays small.
template <class AnyRow>
void run_function(const Instruction& at, AnyRow* registers) {
  using X = const LanesOf<AnyRow>&;
  const LanesOf<AnyRow> zero = 0;
  switch (at.op) {
    case Op::negate:
      return map(at, registers, [](X a, X) { return -a; });
    case Op::exp:
      return map_dear(at, registers, [](X a) { return xsimd::exp(a); });
    case Op::log:
      return map_dear(at, registers, [](X a) { return xsimd::log(a); });
    case Op::sin:
      return map_dear(at, registers, [](X a) { return xsimd::sin(a); });
    case Op::cos:
      return map_dear(at, registers, [](X a) { return xsimd::cos(a); });
    case Op::tanh:
      return map_dear(at, registers, [](X a) { return xsimd::tanh(a); });
    case Op::expm1:
      return map_dear(at, registers, [](X a) { return xsimd::expm1(a); });
    case Op::log1p:
      return map_dear(at, registers, [](X a) { return xsimd::log1p(a); });
    case Op::sqrt:
      return map(at, registers, [](X a, X) { return xsimd::sqrt(a); });
    case Op::floor:
      return map(at, registers, [](X a, X) { return xsimd::floor(a); });
    case Op::locate:
    case Op::lookup:
      // Only the clock and the events read tables, and they work in double precision.
      if constexpr (std::same_as<AnyRow, Row>) run_table(at, registers);
      return;
    case Op::abs:
      return map(at, registers, [](X a, X) { return xsimd::abs(a); });
    case Op::clamp:
      return map(at, registers, [&](X a, X) { return xsimd::select(a < zero, zero, a); });
    case Op::step:
      return map(at, registers, [&](X a, X) {
        return xsimd::select(a >= zero, zero + 1, xsimd::select(a < zero, zero, a));
      });
    case Op::divide:
      return map(at, registers, [](X a, X b) { return a / b; });
    case Op::power:
      return map(at, registers, [](X a, X b) { return xsimd::pow(a, b); });
    case Op::min:
      return map(at, registers,
                 [](X a, X b) { return xsimd::select((a < b) | xsimd::isnan(a), a, b); });
    default:
      return map(at, registers,
                 [](X a, X b) { return xsimd::select((a > b) | xsimd::isnan(a), a, b); });
  }
}

// The partial sums stay in SIMD registers, so a product costs only the loading of its factors.
template <class AnyRow>
XSIMD_INLINE void run_sum(const Instruction& at, const Product* products, const AnyRow* registers,
                          AnyRow& result) {
  // Derived: so many sums leave room for the factors in sixteen registers.
  constexpr std::size_t kSums = kVectors < 8 ? kVectors : 8;
  const Product* const begin = products + at.first;
  const Product* const end = begin + at.size;
  const bool starts_plain = begin != end && begin->second == Product::kAlone && begin->factor == 1;
  for (std::size_t done = 0; done < kVectors; done += kSums) {
    std::array<LanesOf<AnyRow>, kSums> sum;
    if (starts_plain) {
      for (std::size_t k = 0; k < kSums; ++k) sum[k] = get(registers[begin->first], done + k);
    } else {
      for (auto& lanes : sum) lanes = 0;
    }
    for (const Product* own = begin + (starts_plain ? 1 : 0); own != end; ++own) {
      const AnyRow& first = registers[own->first];
      if (own->second == Product::kAlone) {
        const LanesOf<AnyRow> factor = static_cast<typename AnyRow::value_type>(own->factor);
        for (std::size_t k = 0; k < kSums; ++k)
          sum[k] = xsimd::fma(factor, get(first, done + k), sum[k]);
      } else if (const AnyRow& second = registers[own->second]; own->factor > 0) {
        for (std::size_t k = 0; k < kSums; ++k)
          sum[k] = xsimd::fma(get(first, done + k), get(second, done + k), sum[k]);
      } else {
        for (std::size_t k = 0; k < kSums; ++k)
          sum[k] = xsimd::fnma(get(first, done + k), get(second, done + k), sum[k]);
      }
    }
    for (std::size_t k = 0; k < kSums; ++k) put(result, done + k, sum[k]);
  }
}

template <class AnyRow>
void run_code(Code code, AnyRow* registers, const Product* products = nullptr) {
  using X = const LanesOf<AnyRow>&;
  for (const Instruction* at = code.begin; at != code.end; ++at) {
    if (at->op == Op::multiply) {
      map(*at, registers, [](X a, X b) { return a * b; });
    } else if (at->op == Op::sum) {
      run_sum(*at, products, registers, registers[at->result]);
    } else if (at->op == Op::add) {
      map(*at, registers, [](X a, X b) { return a + b; });
    } else if (at->op == Op::subtract) {
      map(*at, registers, [](X a, X b) { return a - b; });
    } else {
      run_function(*at, registers);
    }
  }
}

// mantissa * 2^exponent, with a whole exponent, for numbers far beyond the range of a double.
// Ordinary numbers have the exponent 0, and their arithmetic is the same as without it.
struct ScaledLanes {
  Lanes mantissa;
  Lanes exponent;
};

// It is zero below 2^-800, since subnormal numbers are slow, and stops at 2^800.
inline Lanes two_to_the(const Lanes& exponent) {
  const Lanes biased =
      xsimd::clip(exponent, Lanes(-kLargestShift), Lanes(kLargestShift)) + (0x1p52 + 1023);
  const Lanes power = xsimd::bitwise_cast<double>(xsimd::bitwise_cast<std::uint64_t>(biased) << 52);
  return xsimd::select(exponent < -kLargestShift, Lanes(0.0), power);
}

inline Lanes unscaled(const ScaledLanes& x) { return x.mantissa * two_to_the(x.exponent); }

inline ScaledLanes scaled_exp(const Lanes& x) {
  const Lanes bits = xsimd::select(x < -1e200, Lanes(-1e200), x) * std::numbers::log2e;
  const Mask tiny = x < kLeastPlainLog;
  const Lanes exponent = xsimd::select(tiny, xsimd::floor(bits), Lanes(0.0));
  return {xsimd::exp(xsimd::select(tiny, (bits - exponent) * std::numbers::ln2, x)), exponent};
}

// Two numbers' mantissas for a common exponent.
struct Aligned {
  Lanes first;
  Lanes second;
  Lanes exponent;
};

inline Aligned aligned(const ScaledLanes& a, const ScaledLanes& b) {
  const Lanes first = xsimd::select(a.mantissa == 0.0, b.exponent, a.exponent);
  const Lanes second = xsimd::select(b.mantissa == 0.0, first, b.exponent);
  const Lanes exponent = xsimd::max(first, second);
  return {a.mantissa * two_to_the(first - exponent), b.mantissa * two_to_the(second - exponent),
          exponent};
}

inline ScaledLanes scaled_sum(const ScaledLanes& a, double sign, const ScaledLanes& b) {
  const auto [first, second, exponent] = aligned(a, b);
  return {first + sign * second, exponent};
}

// Registers, each with a row of exponents.
struct ScaledRows {
  Row* mantissas;
  Row* exponents;

  ScaledLanes read(std::size_t place, std::size_t k) const {
    return {get(mantissas[place], k), get(exponents[place], k)};
  }
  void write(std::size_t place, std::size_t k, const ScaledLanes& x) const {
    put(mantissas[place], k, x.mantissa);
    put(exponents[place], k, x.exponent);
  }
};

// Any operation but the four of arithmetic. The plain interpreter runs it on prepared operands.
inline void run_scaled_function(const Instruction& at, const ScaledRows& rows) {
  const Op op = at.op;
  const bool keeps_scale = op == Op::negate || op == Op::abs || op == Op::clamp || op == Op::step;
  const bool is_near_identity =
      op == Op::sin || op == Op::tanh || op == Op::expm1 || op == Op::log1p;
  std::array<Row, 3> own;
  for (std::size_t k = 0; k < kVectors; ++k) {
    const ScaledLanes a = rows.read(at.first, k);
    const ScaledLanes b = rows.read(at.second, k);
    Aligned operands{unscaled(a), unscaled(b), 0.0};
    if (op == Op::min || op == Op::max) operands = aligned(a, b);
    if (keeps_scale || op == Op::log || op == Op::sqrt || op == Op::power)
      operands = {a.mantissa, operands.second, op == Op::step ? Lanes(0.0) : a.exponent};
    put(own[0], k, operands.first);
    put(own[1], k, operands.second);
    put(rows.exponents[at.result], k, operands.exponent);
  }
  run_function({op, 2, 0, 1}, own.data());
  for (std::size_t k = 0; k < kVectors; ++k) {
    const ScaledLanes a = rows.read(at.first, k);
    ScaledLanes result{get(own[2], k), get(rows.exponents[at.result], k)};
    if (op == Op::exp) {
      result = scaled_exp(get(own[0], k));
    } else if (op == Op::log) {
      result = {result.mantissa + a.exponent * std::numbers::ln2, 0.0};
    } else if (op == Op::sqrt || op == Op::power) {
      const Lanes bits = a.exponent * (op == Op::sqrt ? Lanes(0.5) : get(own[1], k));
      result = {result.mantissa * xsimd::exp((bits - xsimd::floor(bits)) * std::numbers::ln2),
                xsimd::floor(bits)};
    } else if (op == Op::min || op == Op::max) {
      // The one that is chosen keeps the digits that aligning took from it.
      const ScaledLanes b = rows.read(at.second, k);
      const Mask is_first = (result.mantissa == get(own[0], k)) | xsimd::isnan(a.mantissa);
      result = {xsimd::select(is_first, a.mantissa, b.mantissa),
                xsimd::select(is_first, a.exponent, b.exponent)};
    } else if (is_near_identity) {
      const Mask tiny = xsimd::abs(get(own[0], k)) < kIdentityRange;
      result = {xsimd::select(tiny, a.mantissa, result.mantissa),
                xsimd::select(tiny, a.exponent, Lanes(0.0))};
    }
    rows.write(at.result, k, result);
  }
}

inline void run_scaled(Code code, const ScaledRows& rows) {
  using X = const ScaledLanes&;
  for (const Instruction* at = code.begin; at != code.end; ++at) {
    const auto map_scaled = [&](const auto& function) {
      for (std::size_t k = 0; k < kVectors; ++k)
        rows.write(at->result, k, function(rows.read(at->first, k), rows.read(at->second, k)));
    };
    if (at->op == Op::multiply) {
      map_scaled(
          [](X a, X b) { return ScaledLanes{a.mantissa * b.mantissa, a.exponent + b.exponent}; });
    } else if (at->op == Op::divide) {
      map_scaled(
          [](X a, X b) { return ScaledLanes{a.mantissa / b.mantissa, a.exponent - b.exponent}; });
    } else if (at->op == Op::add || at->op == Op::subtract) {
      map_scaled([&](X a, X b) { return scaled_sum(a, at->op == Op::add ? 1 : -1, b); });
    } else if (has_table(at->op)) {
      run_function(*at, rows.mantissas);
    } else {
      run_scaled_function(*at, rows);
    }
  }
}

}  // namespace
}  // namespace epiuq::compartments
