# Builds ../program.hpp with the library as it was at the commit RELEASE. A project of its own, so
# that none of today's headers is in reach.
cmake_minimum_required(VERSION 3.22)
project(handoff_release LANGUAGES CXX)

set(source ${PROJECT_BINARY_DIR}/${RELEASE})
if(NOT EXISTS ${source})
  execute_process(COMMAND git archive --output=${source}.tar ${RELEASE}
                          CMakeLists.txt framework monoids plugins
                  WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}/../../.. COMMAND_ERROR_IS_FATAL ANY)
  file(ARCHIVE_EXTRACT INPUT ${source}.tar DESTINATION ${source}.new)
  file(RENAME ${source}.new ${source})
endif()

set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
add_subdirectory(${source} handoff)

add_executable(handoff_release main.cpp)
target_link_libraries(handoff_release PRIVATE handoff::net)
target_compile_options(handoff_release PRIVATE -O0)
