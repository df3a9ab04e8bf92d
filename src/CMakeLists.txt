# Each folder is a library that may use only those above it.
function(mcring_library name)
  file(GLOB sources CONFIGURE_DEPENDS ${name}/*.cpp)
  add_library(mcring_${name} STATIC ${sources})
  target_include_directories(mcring_${name} PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
  target_link_libraries(mcring_${name} PUBLIC fmt::fmt ${ARGN})
endfunction()

add_compile_definitions(MCRING_VERSION="${PROJECT_VERSION}")

# The hardening that Debian gives its own packages. Fortified functions need an optimised build.
add_compile_options(-fstack-protector-strong -fstack-clash-protection)
add_compile_options("$<$<CONFIG:Release>:-U_FORTIFY_SOURCE;-D_FORTIFY_SOURCE=2>")
add_link_options(LINKER:-z,relro,-z,now)

mcring_library(placement OpenSSL::Crypto ZLIB::ZLIB PkgConfig::libxxhash)
mcring_library(memory)
mcring_library(protocol mcring_memory)
mcring_library(config mcring_placement PkgConfig::yaml-cpp)
mcring_library(mcrouter mcring_config)
mcring_library(routing mcring_config)
mcring_library(security mcring_config OpenSSL::SSL)
mcring_library(telemetry spdlog::spdlog)
mcring_library(runtime mcring_memory Boost::headers)
mcring_library(coherence mcring_runtime)
mcring_library(journal mcring_runtime PkgConfig::libxxhash)
mcring_library(topology mcring_coherence mcring_journal mcring_protocol mcring_routing mcring_security mcring_telemetry)
mcring_library(backend mcring_topology)
mcring_library(pool mcring_backend PkgConfig::libxxhash)
mcring_library(routes mcring_pool)
mcring_library(client mcring_routes)
mcring_library(crosspool mcring_client)
mcring_library(state mcring_backend Boost::json)
mcring_library(control mcring_crosspool mcring_state)
mcring_library(cluster mcring_control)
mcring_library(os mcring_cluster Threads::Threads PkgConfig::libcares PkgConfig::libsystemd)
mcring_library(net mcring_os)
target_compile_definitions(mcring_net PUBLIC BOOST_ASIO_SEPARATE_COMPILATION BOOST_ASIO_NO_DEPRECATED)
# GCC 14 wrongly finds an allocator uninitialised, inside Asio, once a handler has been moved.
target_compile_options(mcring_net PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
mcring_library(etcd mcring_net Boost::json)
target_compile_options(mcring_etcd PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
mcring_library(daemon mcring_etcd)
mcring_library(admin mcring_daemon Boost::json)

# The status page is built in, so that the program is one file.
file(READ admin/status_page.html STATUS_PAGE)
file(READ admin/status_page.js STATUS_SCRIPT)
string(CONFIGURE "${STATUS_PAGE}" STATUS_PAGE @ONLY)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS admin/status_page.html admin/status_page.js)
configure_file(admin/status_page.cpp.in status_page.cpp @ONLY)
target_sources(mcring_admin PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/status_page.cpp)

file(GLOB cli_sources CONFIGURE_DEPENDS cli/*.cpp)
add_executable(mcring ${cli_sources})
target_link_libraries(mcring PRIVATE mcring_admin mcring_mcrouter CLI11::CLI11)
set_target_properties(mcring PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

# No request passes through these folders, and optimising them in full would take half the build's time.
foreach(target mcring mcring_admin mcring_config mcring_mcrouter mcring_security mcring_telemetry)
  target_compile_options(${target} PRIVATE $<$<CONFIG:Release>:-Og>)
endforeach()
# Nor through these, but their coroutines resume each other by tail calls.
foreach(target mcring_cluster mcring_control mcring_daemon mcring_etcd mcring_os mcring_state)
  target_compile_options(${target} PRIVATE "$<$<CONFIG:Release>:-O1;-foptimize-sibling-calls>")
endforeach()

install(TARGETS mcring)
