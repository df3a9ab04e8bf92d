include(GoogleTest)

# Debian's packages of Python libraries are for its own interpreter, which need not be first on the path.
find_program(DEBIAN_PYTHON python3 HINTS /usr/bin)
find_program(NUTCRACKER nutcracker HINTS /usr/sbin)
add_compile_definitions(MCRING_DEBIAN_PYTHON="${DEBIAN_PYTHON}" MCRING_NUTCRACKER="${NUTCRACKER}")
add_compile_definitions(MCRING_BINARY="$<TARGET_FILE:mcring>" MCRING_SOURCE="${PROJECT_SOURCE_DIR}"
                        MCRING_BUILD="${PROJECT_BINARY_DIR}")
include_directories(${CMAKE_CURRENT_SOURCE_DIR})

add_library(fake_resolver MODULE support/fake_resolver.cpp)

file(GLOB support_sources CONFIGURE_DEPENDS support/*.cpp)
list(FILTER support_sources EXCLUDE REGEX fake_resolver)
add_library(test_support STATIC ${support_sources})
target_link_libraries(test_support PUBLIC mcring_admin mcring_mcrouter GTest::gmock GTest::gtest_main)

# Test bodies are left unoptimised unless they ask, which halves the time to build them.
function(mcring_tests name)
  cmake_parse_arguments(ARG "" "OPTIMISE" "FOLDERS" ${ARGN})
  list(TRANSFORM ARG_FOLDERS APPEND /*.cpp)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${ARG_FOLDERS})
  add_executable(${name} ${sources})
  target_compile_options(${name} PRIVATE -O${ARG_OPTIMISE} -Wno-sign-compare)
  target_link_libraries(${name} PRIVATE test_support)
  set(discovery DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES)
  # These need a machine that is not starved: to tell a slow client from a stalled one, or to keep a fleet of
  # 21 processes going under a sanitizer.
  set(alone Bounded.*:ClusterFaults.NorWithEverythingOn)
  gtest_discover_tests(${name} ${discovery} TEST_FILTER -${alone} PROPERTIES TIMEOUT 600 LABELS ${name})
  gtest_discover_tests(${name} ${discovery} TEST_FILTER ${alone}
                       PROPERTIES TIMEOUT 600 LABELS ${name} RUN_SERIAL ON)
endfunction()

mcring_tests(unit_tests OPTIMISE 0 FOLDERS unit fuzz)
mcring_tests(simulation_tests OPTIMISE 1 FOLDERS simulation)
mcring_tests(integration_tests OPTIMISE 0 FOLDERS integration)
add_dependencies(integration_tests mcring fake_resolver)

if(MCRING_FUZZ)
  foreach(target request frame reply config mcrouter state view)
    add_executable(fuzz_${target} fuzz/libfuzzer_entry.cpp fuzz/${target}.cpp support/transcript.cpp
                                  support/memory_folder.cpp)
    target_compile_definitions(fuzz_${target} PRIVATE MCRING_FUZZ_TARGET=${target})
    target_link_libraries(fuzz_${target} PRIVATE mcring_cluster mcring_mcrouter -fsanitize=fuzzer)
  endforeach()
endif()
