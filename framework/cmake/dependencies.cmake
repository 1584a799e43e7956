# Defines handoff::dependencies: the headers of Boost and cereal. Both this project's build and its
# installed package include this file.

include(FetchContent)
if(POLICY CMP0135)
  cmake_policy(SET CMP0135 NEW)
endif()

# Unpacks a header-only library without running its own build.
function(_handoff_download name url sha256 include_dir)
  message(STATUS "handoff: ${name} was not found, so using ${url}")
  FetchContent_Declare(handoff_${name} URL "${url}" URL_HASH SHA256=${sha256} SOURCE_SUBDIR none)
  FetchContent_MakeAvailable(handoff_${name})
  target_include_directories(handoff::dependencies
                             INTERFACE "${handoff_${name}_SOURCE_DIR}/${include_dir}")
endfunction()

function(_handoff_find_dependencies)
  add_library(handoff::dependencies INTERFACE IMPORTED GLOBAL)

  # Wheels install where CMake does not search: libboost-headers as a package, and cmeel-cereal and
  # cmeel-boost under a prefix.
  set(boost_wheel "")
  if(Python_EXECUTABLE)
    execute_process(COMMAND "${Python_EXECUTABLE}" -c "import sys; print(*sys.path, sep=';', end='')"
                    OUTPUT_VARIABLE sites)
    string(REPLACE "\\" "/" sites "${sites}")
    foreach(site IN LISTS sites)
      list(APPEND CMAKE_PREFIX_PATH "${site}/cmeel.prefix")
      if(NOT boost_wheel AND EXISTS "${site}/libboost_headers/include/boost/version.hpp")
        set(boost_wheel "${site}/libboost_headers/include")
      endif()
    endforeach()
  endif()

  if(NOT boost_wheel)
    find_package(Boost 1.74 CONFIG QUIET)
  endif()
  if(boost_wheel)
    target_include_directories(handoff::dependencies INTERFACE "${boost_wheel}")
  elseif(Boost_FOUND)
    target_link_libraries(handoff::dependencies INTERFACE Boost::headers)
  else()
    _handoff_download(boost https://archives.boost.io/release/1.90.0/source/boost_1_90_0.tar.bz2
                      49551aff3b22cbc5c5a9ed3dbc92f0e23ea50a0f7325b0d198b705e8ee3fc305 .)
  endif()

  find_package(cereal 1.3.1 CONFIG QUIET)
  if(cereal_FOUND)
    target_link_libraries(handoff::dependencies INTERFACE cereal::cereal)
  else()
    _handoff_download(cereal https://github.com/USCiLab/cereal/archive/v1.3.2.tar.gz
                      16a7ad9b31ba5880dac55d62b5d6f243c3ebc8d46a3514149e56b5e7ea81f85f include)
  endif()
endfunction()

if(NOT TARGET handoff::dependencies)
  _handoff_find_dependencies()
endif()
