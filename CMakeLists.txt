cmake_minimum_required(VERSION 3.22)
# Apple's C++ library has std::pmr from 14.0, and std::to_chars of a float from 13.3.
if(CMAKE_HOST_APPLE AND CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR
   AND NOT CMAKE_OSX_DEPLOYMENT_TARGET AND NOT DEFINED ENV{MACOSX_DEPLOYMENT_TARGET})
  set(CMAKE_OSX_DEPLOYMENT_TARGET 14.0 CACHE STRING "The oldest macOS to run on" FORCE)
endif()
project(handoff VERSION 0.1.0 LANGUAGES CXX)

option(HANDOFF_BUILD_TESTS "Build the C++ tests and examples" OFF)
option(HANDOFF_BUILD_PYTHON "Build the Python module" OFF)

set(handoff_layers framework monoids plugins)
include(framework/cmake/dependencies.cmake)

add_library(handoff INTERFACE)
add_library(handoff::handoff ALIAS handoff)
target_compile_features(handoff INTERFACE cxx_std_20)
foreach(layer IN LISTS handoff_layers)
  target_include_directories(handoff INTERFACE "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/${layer}>")
endforeach()
target_link_libraries(handoff INTERFACE handoff::dependencies)

# Compiles the law checker once for the target that links to this, and not in each file that uses it.
add_library(handoff_laws INTERFACE)
add_library(handoff::laws ALIAS handoff_laws)
set_target_properties(handoff_laws PROPERTIES EXPORT_NAME laws)
target_link_libraries(handoff_laws INTERFACE handoff)
target_compile_definitions(handoff_laws INTERFACE HANDOFF_COMPILED_CHECKER)
target_sources(handoff_laws INTERFACE
               "$<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/framework/handoff/laws/checker.cpp>")

include(framework/cmake/net.cmake)
include(framework/cmake/install.cmake)

if(HANDOFF_BUILD_PYTHON)
  add_subdirectory(python)
endif()

if(HANDOFF_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
