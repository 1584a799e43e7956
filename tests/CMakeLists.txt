find_package(Catch2 3 CONFIG QUIET)
if(NOT Catch2_FOUND)
  FetchContent_Declare(Catch2
    URL https://github.com/catchorg/Catch2/archive/v3.5.4.tar.gz
    URL_HASH SHA256=b7754b711242c167d8f60b890695347f90a1ebc95949a045385114165d606dbb)
  FetchContent_MakeAvailable(Catch2)
  list(APPEND CMAKE_MODULE_PATH ${catch2_SOURCE_DIR}/extras)
  # Keeps this project's warnings and clang-tidy out of Catch2's own code.
  get_target_property(catch2_includes Catch2 INTERFACE_INCLUDE_DIRECTORIES)
  set_target_properties(Catch2 PROPERTIES INTERFACE_SYSTEM_INCLUDE_DIRECTORIES "${catch2_includes}")
  set_target_properties(Catch2 Catch2WithMain PROPERTIES EXPORT_COMPILE_COMMANDS OFF UNITY_BUILD OFF)
endif()
include(Catch)

add_library(handoff_test_options INTERFACE)
target_link_libraries(handoff_test_options INTERFACE handoff::handoff)
target_include_directories(handoff_test_options INTERFACE cpp)
target_compile_definitions(handoff_test_options INTERFACE _GLIBCXX_ASSERTIONS)
# The examples check themselves with assert, so NDEBUG is off in every build type.
target_compile_options(handoff_test_options INTERFACE
  -Wall -Wextra -Wconversion -Wshadow -Werror -UNDEBUG)

include(cmake/precompile.cmake)
include(cmake/released_names.cmake)
include(cmake/units.cmake)

# The one object that differs between checkouts. All others can come from ccache.
file(CONFIGURE OUTPUT folder.cpp CONTENT
     "const char* tests_folder() { return R\"(${CMAKE_CURRENT_SOURCE_DIR})\"; }\n")
add_library(handoff_test_folder STATIC ${CMAKE_CURRENT_BINARY_DIR}/folder.cpp)
target_compile_features(handoff_test_folder PRIVATE cxx_std_20)
set_target_properties(handoff_test_folder PROPERTIES EXPORT_COMPILE_COMMANDS OFF)

file(GLOB test_sources CONFIGURE_DEPENDS cpp/*.cpp)
add_executable(handoff_tests)
add_units(handoff_tests BY_LAYER ${test_sources})
target_link_libraries(handoff_tests PRIVATE
  handoff_test_options handoff_test_folder Catch2::Catch2WithMain)
catch_discover_tests(handoff_tests)

if(TARGET handoff::net)
  target_link_libraries(handoff_test_options INTERFACE handoff::net)
  file(GLOB net_sources CONFIGURE_DEPENDS net/*.cpp)
  add_executable(handoff_net_tests)
  add_units(handoff_net_tests ${net_sources})
  target_compile_definitions(handoff_net_tests PRIVATE BOOST_ASIO_NO_DEPRECATED)
  target_link_libraries(handoff_net_tests PRIVATE
    handoff_test_options handoff_test_folder Catch2::Catch2)
  catch_discover_tests(handoff_net_tests TEST_PREFIX "net: ")
else()
  message(WARNING "SQLite was not found, so handoff::net is not tested")
endif()

add_custom_target(handoff_examples)
file(GLOB examples CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/docs/examples/*.cpp)
if(NOT TARGET handoff::net)
  list(FILTER examples EXCLUDE REGEX "/server\\.cpp$")
endif()
foreach(source IN LISTS examples)
  cmake_path(GET source STEM name)
  add_executable(example_${name} ${source})
  target_link_libraries(example_${name} PRIVATE handoff_test_options)
  add_dependencies(handoff_examples example_${name})
  add_test(NAME "example: ${name}" COMMAND example_${name})
endforeach()
target_link_libraries(example_monoid PRIVATE handoff::laws)

add_executable(handoff_soak EXCLUDE_FROM_ALL soak/soak.cpp)
target_link_libraries(handoff_soak PRIVATE handoff_test_options)
target_compile_options(handoff_soak PRIVATE -O2)

# Compiles each header alone, and looks for its released names. Other libraries' headers are
# precompiled, which is many times faster and still finds a missing include of this project's.
add_library(handoff_headers OBJECT EXCLUDE_FROM_ALL)
set(layers ${handoff_layers})
if(pybind11_DIR)
  find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
  find_package(pybind11 3.0 CONFIG REQUIRED)
  list(APPEND layers python/include)
  target_include_directories(handoff_headers PRIVATE ${PROJECT_SOURCE_DIR}/python/include)
  target_link_libraries(handoff_headers PRIVATE pybind11::module)
  set_target_properties(handoff_headers PROPERTIES CXX_VISIBILITY_PRESET hidden)
endif()
read_releases()
foreach(layer IN LISTS layers)
  file(GLOB_RECURSE headers CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR}/${layer}
       ${PROJECT_SOURCE_DIR}/${layer}/*.hpp)
  if(NOT TARGET handoff::net)
    list(FILTER headers EXCLUDE REGEX "^handoff/net/")
  endif()
  foreach(header IN LISTS headers)
    file(CONFIGURE OUTPUT alone/${header}.cpp CONTENT "#include <${header}>\n${probe_${header}}")
    target_sources(handoff_headers PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/alone/${header}.cpp)
    if(layer IN_LIST handoff_layers)
      string(APPEND all_headers "#include <${header}>\n")
    endif()
  endforeach()
endforeach()
if(pybind11_DIR AND TARGET handoff::net)
  file(CONFIGURE OUTPUT released_members.cpp CONTENT "${released_members}")
  target_sources(handoff_headers PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/released_members.cpp)
endif()
target_link_libraries(handoff_headers PRIVATE handoff_test_options Catch2::Catch2)
precompile(handoff_headers support/libraries.hpp)
set_target_properties(handoff_headers PROPERTIES EXPORT_COMPILE_COMMANDS OFF UNITY_BUILD OFF)

# For clang-tidy only: code that no target above reaches joins a unit that is parsed anyway.
if(HANDOFF_LINT)
  file(GLOB plugins CONFIGURE_DEPENDS python/*.cpp ${PROJECT_SOURCE_DIR}/docs/examples/*/*.cpp)
  target_sources(_core PRIVATE ${plugins} fuzz/python_values.cpp)
  file(CONFIGURE OUTPUT all_headers.cpp CONTENT "${all_headers}")
  target_sources(handoff_tests PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/all_headers.cpp
                                       cpp/compile_errors/monoids.cpp)
  file(GLOB benchmarks CONFIGURE_DEPENDS benchmarks/*.cpp)
  target_sources(handoff_tests PRIVATE ${benchmarks} fuzz/main.cpp)
  add_executable(handoff_consumer install/consumer/main.cpp)
  target_link_libraries(handoff_consumer PRIVATE handoff_test_options)
endif()

file(GLOB scripts CONFIGURE_DEPENDS cpp/*.cmake)
foreach(script IN LISTS scripts)
  include(${script})
endforeach()
