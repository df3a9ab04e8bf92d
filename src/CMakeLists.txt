# Each folder is a library that may use only those above it.
function(mcring_library name)
  file(GLOB sources CONFIGURE_DEPENDS ${name}/*.cpp)
  add_library(mcring_${name} STATIC ${sources})
  target_include_directories(mcring_${name} PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
  target_link_libraries(mcring_${name} PUBLIC fmt::fmt ${ARGN})
endfunction()

add_compile_definitions(MCRING_VERSION="${PROJECT_VERSION}")

mcring_library(placement OpenSSL::Crypto ZLIB::ZLIB PkgConfig::libxxhash)
mcring_library(memory)
mcring_library(protocol mcring_memory)
mcring_library(config mcring_placement PkgConfig::yaml-cpp)
mcring_library(security mcring_config OpenSSL::SSL)
mcring_library(telemetry spdlog::spdlog)
mcring_library(runtime mcring_memory Boost::headers)
mcring_library(coherence mcring_runtime)
mcring_library(topology mcring_coherence mcring_protocol mcring_security mcring_telemetry)
mcring_library(backend mcring_topology)
mcring_library(pool mcring_backend)
mcring_library(routes mcring_pool)
mcring_library(client mcring_routes)
mcring_library(control mcring_pool)
mcring_library(os mcring_control Threads::Threads PkgConfig::libcares PkgConfig::libsystemd)
mcring_library(net mcring_client mcring_os)
target_compile_definitions(mcring_net PUBLIC BOOST_ASIO_SEPARATE_COMPILATION BOOST_ASIO_NO_DEPRECATED)
# GCC 14 wrongly finds an allocator uninitialised, inside Asio, once a handler has been moved.
target_compile_options(mcring_net PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
mcring_library(daemon mcring_net)
mcring_library(admin mcring_daemon Boost::json)

# The status page is built in, so that the program is one file.
file(READ admin/status_page.html STATUS_PAGE)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS admin/status_page.html)
configure_file(admin/status_page.cpp.in status_page.cpp @ONLY)
target_sources(mcring_admin PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/status_page.cpp)

file(GLOB cli_sources CONFIGURE_DEPENDS cli/*.cpp)
add_executable(mcring ${cli_sources})
target_link_libraries(mcring PRIVATE mcring_admin CLI11::CLI11)
set_target_properties(mcring PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

install(TARGETS mcring)
