#include <pybind11/native_enum.h>

#include <algorithm>
#include <tuple>
#include <utility>

#include "bindings.hpp"
#include "gpc/galerkin.hpp"
#include "ode/solve.hpp"
#include "propagation/distribution.hpp"
#include "propagation/failure_probability.hpp"
#include "propagation/moments.hpp"
#include "propagation/sensitivity.hpp"

namespace epiuq::bindings {
namespace {

using namespace py::literals;
using namespace compartments;

// Like `released`, and it calls `report(done, planned)` whenever it listens for Ctrl-C.
template <class Work>
auto reporting(const py::function& report, const Work& work) {
  struct Listener {
    const py::function* report;
    const Progress* progress;
  };
  static thread_local Listener listener{};
  Progress progress;
  const auto restore = [](const Listener* outer) { listener = *outer; };
  const Listener outer = std::exchange(listener, {&report, &progress});
  const std::unique_ptr<const Listener, decltype(restore)> guard(&outer, restore);
  const py::gil_scoped_release release;
  const InterruptScope interrupts([] {
    check_signals();
    const py::gil_scoped_acquire acquire;
    (*listener.report)(listener.progress->done.load(), listener.progress->planned.load());
  });
  return work(progress);
}

// What every question about a propagation problem starts from.
struct Question {
  std::shared_ptr<const RandomOde> ode;
  Quantity quantity;
  double tolerance;
  Goal goal;
  py::function report;

  template <class Work>
  auto answer(const Work& work) const {
    return reporting(report, [&](Progress& progress) {
      return work(PropagationProblem(*ode, quantity, tolerance, progress, goal));
    });
  }
};

Array to_rows(const Matrix& matrix) {
  Array array({matrix.rows(), matrix.columns()});
  for (std::size_t row = 0; row < matrix.rows(); ++row)
    std::ranges::copy(matrix[row], array.mutable_data() + row * matrix.columns());
  return array;
}

template <class Answer>
py::tuple at_each(const Array& points, const Answer& answer) {
  std::vector<Approximation> estimates(view(points).size());
  released([&] { std::ranges::transform(view(points), estimates.begin(), answer); });
  return to_arrays(estimates);
}

using TermRow = std::tuple<int, std::uint32_t, std::uint32_t, double>;
using FlowRow = std::tuple<std::optional<std::uint32_t>, std::optional<std::uint32_t>,
                           std::uint32_t, std::string>;

std::vector<Term> to_terms(const std::vector<TermRow>& rows) {
  std::vector<Term> terms;
  terms.reserve(rows.size());
  for (const auto& [op, first, second, value] : rows) {
    if (op < 0 || op > static_cast<int>(Op::integral)) throw py::value_error("no such operation");
    terms.push_back({static_cast<Op>(op), first, second, value});
  }
  return terms;
}

Joint to_joint(const py::list& members) {
  std::vector<std::variant<Axis, Block>> parts;
  for (const py::handle member : members) {
    py::isinstance<Axis>(member) ? parts.emplace_back(member.cast<Axis>())
                                 : parts.emplace_back(member.cast<Block>());
  }
  return Joint(parts);
}

// The components where all normal scores are zero, to a few digits.
std::vector<double> medians(const py::list& members) {
  const Joint joint = to_joint(members);
  Matrix centre(joint.axes().size(), 1);
  for (std::size_t axis = 0; axis < centre.rows(); ++axis) joint.axes()[axis].sketch(centre[axis]);
  double weight = 1;
  const Matrix components = joint.realise(centre, {&weight, 1});
  std::vector<double> values(components.rows());
  for (std::size_t k = 0; k < values.size(); ++k) values[k] = components[k][0];
  return values;
}

RandomOde make_random_ode(const std::vector<TermRow>& terms, const std::vector<FlowRow>& flows,
                          std::vector<std::uint32_t> starts, std::uint32_t population,
                          bool discrete, bool bounded, double t0, const py::list& members,
                          std::vector<Table> tables) {
  System system{to_terms(terms), {}, std::move(starts), population, discrete,
                bounded,         t0, std::move(tables)};
  for (const auto& [source, target, rate, name] : flows)
    system.flows.push_back({source, target, rate, name});
  return {std::move(system), to_joint(members)};
}

// The inputs and the weights at each row of the axes' scores.
std::pair<Matrix, std::vector<double>> realise(const RandomOde& ode, const Array& scores) {
  if (scores.ndim() != 2 || static_cast<std::size_t>(scores.shape(1)) != ode.dimensions())
    throw py::value_error("each row needs a score for each axis");
  Matrix rows(ode.dimensions(), scores.shape(0));
  for (std::size_t k = 0; k < rows.columns(); ++k)
    for (std::size_t axis = 0; axis < rows.rows(); ++axis)
      rows[axis][k] = view(scores)[k * rows.rows() + axis];
  std::vector<double> weights(rows.columns(), 1.0);
  Matrix inputs =
      released([&] { return ode.joint().realise(ode.from_scores(std::move(rows)), weights); });
  return {std::move(inputs), std::move(weights)};
}

// The values that `solver` writes, its result, and the paths that have left their range.
template <class Solver>
std::tuple<Array, double, py::array_t<bool>> solve_rows(const RandomOde& ode,
                                                        const Quantity& quantity,
                                                        const Array& inputs,
                                                        const py::function& report,
                                                        const Solver& solver) {
  ode.check(quantity);
  if (inputs.ndim() != 2 || static_cast<std::size_t>(inputs.shape(1)) != ode.joint().components())
    throw py::value_error("each row needs a value for each input");
  const auto paths = static_cast<std::size_t>(inputs.shape(0));
  Array values({quantity.observable->outputs(), paths, quantity.columns()});
  const std::span<double> room(values.mutable_data(), view(values).size());
  py::array_t<bool> outside(inputs.shape(0));
  const std::span<bool> marks(outside.mutable_data(), paths);
  const double result = reporting(report, [&](Progress& progress) {
    return solver(SolveRequest{quantity, paths, view(inputs), room, progress, marks});
  });
  return {values, result, outside};
}

void bind_random_ode(py::module_& module) {
  py::class_<Axis>(module, "Axis")
      .def(py::init<std::string, std::vector<double>, double, double>(), "family"_a, "shapes"_a,
           "loc"_a, "scale"_a);
  module.def("medians", &medians, "members"_a);

  py::native_enum<Quantity::Kind>(module, "Kind", "enum.Enum")
      .value("trajectory", Quantity::Kind::trajectory)
      .value("passage", Quantity::Kind::passage)
      .value("peak_height", Quantity::Kind::peak_height)
      .value("peak_time", Quantity::Kind::peak_time)
      .value("rest", Quantity::Kind::steady_state)
      .value("reproduction", Quantity::Kind::reproduction)
      .finalize();

  const py::classh<Observable> observable(module, "Observable");

  py::class_<Quantity>(module, "Quantity")
      .def(py::init([](Quantity::Kind kind, std::shared_ptr<const Observable> outputs,
                       const Array& times, double level, bool rising,
                       std::vector<std::uint32_t> matrices) {
             return Quantity{
                 kind,   std::move(outputs), {view(times).begin(), view(times).end()}, level,
                 rising, std::move(matrices)};
           }),
           "kind"_a, "observable"_a, "times"_a, "level"_a, "rising"_a, "matrices"_a);

  using Pattern = std::vector<std::array<std::uint32_t, 2>>;
  py::classh<RandomOde>(module, "RandomOde")
      .def(py::init(&make_random_ode), "terms"_a, "flows"_a, "starts"_a, "population"_a,
           "discrete"_a, "bounded"_a, "t0"_a, "members"_a, "tables"_a = std::vector<Table>())
      .def_property_readonly("dimensions", &RandomOde::dimensions)
      .def_property_readonly("is_weighted",
                             [](const RandomOde& ode) { return ode.joint().is_weighted(); })
      .def(
          "weights",
          [](const RandomOde& ode, const Array& scores) {
            return to_array(realise(ode, scores).second);
          },
          "points"_a)
      .def(
          "components",
          [](const RandomOde& ode, const Array& scores) -> py::object {
            return to_rows(realise(ode, scores).first).attr("T");
          },
          "scores"_a)
      .def(
          "observe",
          [](const RandomOde& ode, const std::vector<TermRow>& terms, std::vector<Table> tables,
             std::vector<std::uint32_t> roots,
             const std::tuple<std::size_t, Pattern, Pattern>& next_generation) {
            return ode.observe({to_terms(terms), std::move(tables), std::move(roots),
                                std::make_from_tuple<NextGeneration>(next_generation)});
          },
          "terms"_a, "tables"_a, "roots"_a, "next_generation"_a)
      .def(
          "solve",
          [](const RandomOde& ode, const Quantity& quantity, const Array& inputs, double rtol,
             std::size_t most_steps, const py::function& report) {
            const auto solver = [&](const SolveRequest& request) {
              solve(request, {.rtols = {&rtol, 1}, .most_steps = most_steps});
              return 0.0;
            };
            return std::get<0>(solve_rows(ode, quantity, inputs, report, solver));
          },
          "quantity"_a, "inputs"_a, "rtol"_a, "most_steps"_a, "report"_a)
      .def(
          "solve_within",
          [](const RandomOde& ode, const Quantity& quantity, const Array& inputs, double tolerance,
             const py::function& report) {
            return solve_rows(ode, quantity, inputs, report, [&](const SolveRequest& request) {
              return solve_within(request, tolerance);
            });
          },
          "quantity"_a, "inputs"_a, "tolerance"_a, "report"_a);
}

template <Answers (*Ask)(const PropagationProblem&, const Levels&)>
py::tuple flat_answers(const Question& question, const Levels& levels) {
  std::vector<Approximation> flat;
  for (const auto& own :
       question.answer([&](const PropagationProblem& problem) { return Ask(problem, levels); }))
    flat.insert(flat.end(), own.begin(), own.end());
  return to_arrays(flat);
}

void bind_questions(py::module_& module) {
  py::native_enum<Goal>(module, "Goal", "enum.Enum")
      .value("strict", Goal::strict)
      .value("thorough", Goal::thorough)
      .value("brief", Goal::brief)
      .finalize();

  py::class_<Distribution>(module, "Distribution")
      .def("atoms", &Distribution::atoms)
      .def("infinite_mass",
           [](const Distribution& law) { return to_arrays(std::array{law.infinite_mass()}); })
      .def(
          "probability",
          [](const Distribution& law, const Array& x, bool upper) {
            return at_each(x, [&](double point) { return law.probability(point, upper); });
          },
          "x"_a, "upper"_a)
      .def(
          "density",
          [](const Distribution& law, const Array& x) {
            return at_each(x, [&](double point) { return law.density(point); });
          },
          "x"_a)
      .def(
          "quantile",
          [](const Distribution& law, const Array& p) {
            return at_each(p, [&](double point) { return law.quantile(point); });
          },
          "p"_a);
  module.attr("QUANTILE_SLACK") = kQuantileSlack;

  py::class_<Question>(module, "Question")
      .def(py::init<std::shared_ptr<const RandomOde>, Quantity, double, Goal, py::function>(),
           "ode"_a, "quantity"_a, "tolerance"_a, "goal"_a, "report"_a)
      .def(
          "moments",
          [](const Question& question, std::size_t order, bool central) {
            const Moments result = question.answer([&](const PropagationProblem& problem) {
              return moments(problem, order, central);
            });
            return py::make_tuple(to_arrays(result.estimates), to_array(result.units));
          },
          "order"_a, "central"_a)
      .def(
          "covariances",
          [](const Question& question, const std::vector<std::array<std::size_t, 2>>& pairs) {
            return to_arrays(question.answer(
                [&](const PropagationProblem& problem) { return covariances(problem, pairs); }));
          },
          "pairs"_a)
      .def(
          "expectation",
          [](const Question& question, py::function function, double lower, double upper) {
            const VectorFunction callable = vector_function(std::move(function));
            return to_arrays(std::array{question.answer([&](const PropagationProblem& problem) {
              return expectation(problem, callable, lower, upper);
            })});
          },
          "function"_a, "lower"_a, "upper"_a)
      .def("distributions", [](const Question& question) { return question.answer(distributions); })
      .def("quantiles", &flat_answers<quantiles>, "probabilities"_a)
      .def("probabilities", &flat_answers<probabilities>, "levels"_a)
      .def(
          "sensitivity",
          [](const Question& question, const std::vector<std::size_t>& groups) {
            const Sensitivity result = question.answer(
                [&](const PropagationProblem& problem) { return sensitivity(problem, groups); });
            return py::make_tuple(to_rows(result.first), to_rows(result.total),
                                  to_array(result.errors));
          },
          "groups"_a)
      .def("escape", [](const Question& question) {
        const FailureProbability result = question.answer(failure_probability);
        return std::pair(result.outside, result.cut);
      });
}

// The sum of each row of `coefficients` times the polynomials, at each row of `variables`.
Array sum_series(const Basis& basis, const Array& coefficients, const Array& variables) {
  if (coefficients.ndim() != 2 || variables.ndim() != 2)
    throw py::value_error("both arrays must be tables");
  Array values({variables.shape(0), coefficients.shape(0)});
  const std::span<double> room(values.mutable_data(), view(values).size());
  released([&] { basis.sum_series(view(coefficients), view(variables), room); });
  return values;
}

void bind_galerkin(py::module_& module) {
  py::native_enum<Scheme>(module, "Scheme", "enum.Enum")
      .value("fastest", Scheme::fastest)
      .value("tensor", Scheme::tensor)
      .value("transform", Scheme::pseudospectral)
      .finalize();

  py::classh<Basis>(module, "Basis")
      .def("exponents", &Basis::exponents)
      .def("sum_series", &sum_series, "coefficients"_a, "variables"_a);

  module.def(
      "expand",
      [](const RandomOde& ode, const Array& times, std::size_t order, Scheme scheme,
         std::vector<std::string> axis_names, std::vector<std::string> compartment_names,
         const py::function& report) {
        const GalerkinRequest request{{view(times).begin(), view(times).end()},
                                      order,
                                      scheme,
                                      std::move(axis_names),
                                      std::move(compartment_names)};
        const Galerkin result =
            reporting(report, [&](Progress& progress) { return expand(ode, request, progress); });
        return py::make_tuple(result.basis, Array({ode.system().compartments(),
                                                   request.times.size(), result.basis->size()},
                                                  result.coefficients.data()));
      },
      "ode"_a, "times"_a, "order"_a, "scheme"_a, "axis_names"_a, "compartment_names"_a, "report"_a);
}

}  // namespace

void bind_compartments(py::module_& module) {
  py::module_ engine = module.def_submodule("compartments", "Compartment models.");
  py::register_exception_translator([](std::exception_ptr thrown) {  // NOLINT: pybind11's signature
    try {
      if (thrown) std::rethrow_exception(thrown);
    } catch (const SimulationError& error) {
      py::set_error(py::module_::import("epiuq._errors").attr("SimulationError"), error.what());
    }
  });
  bind_random_ode(engine);
  bind_questions(engine);
  bind_galerkin(engine);
}

}  // namespace epiuq::bindings
