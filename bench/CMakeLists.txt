add_executable(load load.cpp load_main.cpp workload.cpp)
target_link_libraries(load PRIVATE mcring_net CLI11::CLI11)

add_executable(delay delay.cpp)
target_link_libraries(delay PRIVATE mcring_net)

add_executable(placement_bench placement_bench.cpp)
target_link_libraries(placement_bench PRIVATE mcring_placement benchmark::benchmark_main)
