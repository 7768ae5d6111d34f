#include <pybind11/native_enum.h>

#include <cstring>
#include <string>
#include <variant>

#include "bindings.hpp"
#include "inputs/space.hpp"

namespace epiuq::bindings {
namespace {

using namespace py::literals;

// Empirical: the relative tolerance of any integral over a density's unused components. It trades
// calls of the user's function for accuracy.
constexpr double kWeightTolerance = 1e-6;
constexpr std::size_t kPanelNumbers = sizeof(DensityTable::Panel) / sizeof(double);

// Released pickles hold this layout, so its order must not change.
py::tuple table_state(const DensityTable& table) {
  const SupportTransform& transform = table.transform;
  Array panels(static_cast<py::ssize_t>(table.panels.size() * kPanelNumbers));
  std::memcpy(panels.mutable_data(), table.panels.data(), panels.nbytes());
  return py::make_tuple(static_cast<int>(transform.kind),
                        std::array{transform.lower, transform.upper, transform.centre,
                                   transform.left, transform.right},
                        panels, table.landmarks, to_array(table.breaks));
}

DensityTable table_from_state(const py::tuple& state) {
  const auto [lower, upper, centre, left, right] = state[1].cast<std::array<double, 5>>();
  const auto numbers = state[2].cast<Array>();
  std::vector<DensityTable::Panel> panels(view(numbers).size() / kPanelNumbers);
  if (panels.empty()) throw py::value_error("a pickled density table is empty");
  std::memcpy(panels.data(), numbers.data(), panels.size() * sizeof(DensityTable::Panel));
  return {{static_cast<SupportTransform::Kind>(state[0].cast<int>()), lower, upper, centre, left,
           right},
          panels,
          state[3].cast<std::vector<double>>(),
          state.size() > 4 ? state[4].cast<std::vector<double>>() : std::vector<double>()};
}

void bind_marginals(py::module_& module) {
  py::class_<DensityTable>(module, "DensityTable")
      .def(py::init([](py::function log_pdf, double lower, double upper,
                       std::vector<double> landmarks, std::vector<double> breaks) {
             Density density = density_from_function(vector_function(std::move(log_pdf)), lower,
                                                     upper, std::move(landmarks));
             density.breaks = std::move(breaks);
             return released([&] { return DensityTable::of(density, lower, upper); });
           }),
           "log_pdf"_a, "lower"_a, "upper"_a, "landmarks"_a, "breaks"_a)
      .def(py::pickle(&table_state, &table_from_state));

  py::classh<Marginal>(module, "Marginal")
      .def(py::init([](const std::string& family, const std::vector<double>& shapes, double loc,
                       double scale, double lower, double upper) {
             return released([&] {
               return Marginal(native_density(family, shapes), {loc, scale, lower, upper});
             });
           }),
           "family"_a, "shapes"_a, "loc"_a, "scale"_a, "lower"_a, "upper"_a)
      .def_static(
          "from_table",
          [](const DensityTable& table, double loc, double scale, double lower, double upper) {
            return released([&] { return Marginal(table, {loc, scale, lower, upper}); });
          },
          "table"_a, "loc"_a, "scale"_a, "lower"_a, "upper"_a)
      .def_property_readonly("log_mass", &Marginal::log_mass)
      .def("score_of", &Marginal::score_of, "x"_a);
}

void bind_space(py::module_& module) {
  py::native_enum<Dependence>(module, "Dependence", "enum.Enum")
      .value("none", Dependence::none)
      .value("gaussian", Dependence::gaussian)
      .value("clayton", Dependence::clayton)
      .value("gumbel", Dependence::gumbel)
      .value("frank", Dependence::frank)
      .value("dirichlet", Dependence::dirichlet)
      .value("density", Dependence::density)
      .finalize();

  py::class_<BoxDensity>(module, "BoxDensity")
      .def(py::init([](py::function pdf, const Array& corners) {
             const std::vector<Point> ends = to_points(corners);
             const auto dimensions = static_cast<std::size_t>(corners.shape(1));
             return BoxDensity{point_function(std::move(pdf), dimensions), dimensions, ends.at(0),
                               ends.at(1)};
           }),
           "pdf"_a, "corners"_a)
      .def(
          "moment",
          [](const BoxDensity& box, std::size_t axis, int power, double about, double tolerance) {
            if (axis >= box.dimensions) throw py::index_error("no such axis");
            const Integral result =
                released([&] { return box.moment(axis, power, about, tolerance); });
            return std::pair(result.value, result.error);
          },
          "axis"_a, "power"_a, "about"_a, "tolerance"_a);

  py::class_<Block>(module, "Block")
      .def(py::init<Dependence, std::vector<std::shared_ptr<const Marginal>>, std::vector<double>,
                    bool, std::optional<BoxDensity>>(),
           "dependence"_a, "marginals"_a, "parameters"_a = std::vector<double>(),
           "with_remainder"_a = false, "density"_a = py::none());

  py::classh<Space>(module, "Space")
      .def(py::init([](std::vector<std::variant<std::shared_ptr<const Marginal>, Block>> groups,
                       const std::vector<std::pair<std::optional<std::size_t>, double>>& pairs) {
             // An independent input is a block of its own.
             std::vector<Block> blocks(groups.size());
             for (std::size_t k = 0; k < groups.size(); ++k) {
               if (Block* block = std::get_if<Block>(&groups[k])) {
                 blocks[k] = std::move(*block);
               } else {
                 blocks[k].marginals = {std::get<0>(groups[k])};
               }
             }
             std::vector<Argument> arguments;
             arguments.reserve(pairs.size());
             for (const auto& [component, fixed] : pairs) arguments.push_back({component, fixed});
             return Space(std::move(blocks), std::move(arguments));
           }),
           "blocks"_a, "arguments"_a)
      .def_property_readonly("dimensions", &Space::dimensions)
      .def_property_readonly("is_separable", &Space::is_separable)
      .def_property_readonly("is_weighted", &Space::is_weighted)
      .def(
          "weights",
          [](const Space& space, const Array& rows) {
            const std::vector<Point> points = to_points(rows);
            std::vector<double> values;
            values.reserve(points.size());
            for (const Sample& weight :
                 released([&] { return space.weights(points, kWeightTolerance); }))
              values.push_back(weight.value);
            return to_array(values);
          },
          "points"_a);
}

}  // namespace

void bind_inputs(py::module_& module) {
  bind_marginals(module);
  bind_space(module);
}

}  // namespace epiuq::bindings
