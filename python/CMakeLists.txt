find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 3.0 CONFIG REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS src/*.cpp)

# NO_EXTRAS leaves out link-time optimisation, which doubles the build time.
pybind11_add_module(_core MODULE NO_EXTRAS ${sources})
target_include_directories(_core PRIVATE include)
target_link_libraries(_core PRIVATE handoff::handoff)
# g++ lets its heap double between collections, and several of these files compile at once.
if(NOT HANDOFF_LINT)
  target_compile_options(_core PRIVATE $<$<CXX_COMPILER_ID:GNU>:--param=ggc-min-expand=60>)
endif()

# Ninja would run two more jobs than there are cores, and each takes about a gigabyte.
cmake_host_system_information(RESULT cores QUERY NUMBER_OF_LOGICAL_CORES)
if(cores GREATER 0)
  set_property(GLOBAL APPEND PROPERTY JOB_POOLS handoff_cores=${cores})
  set_property(TARGET _core PROPERTY JOB_POOL_COMPILE handoff_cores)
endif()

install(TARGETS _core LIBRARY DESTINATION handoff)
install(DIRECTORY include/ DESTINATION ${HANDOFF_INSTALL_INCLUDEDIR})
