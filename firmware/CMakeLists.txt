# The library `txguard`, for add_subdirectory() or as an ESP-IDF component. Zephyr reads zephyr/ instead.

# The guard, the flash store, and each device that was exported into this folder
file(GLOB txguard_sources "${CMAKE_CURRENT_LIST_DIR}/txguard*.c")

if(ESP_PLATFORM)
    # The port comes with a device that has no prefix, and needs ESP-IDF 5.
    idf_build_get_property(idf_path IDF_PATH)
    if(EXISTS "${CMAKE_CURRENT_LIST_DIR}/ports" AND EXISTS "${idf_path}/components/esp_partition")
        idf_component_register(SRCS ${txguard_sources} ports/txguard_port.c ports/txguard_esp_idf.c
                               INCLUDE_DIRS . ports PRIV_REQUIRES esp_partition esp_timer)
    else()
        idf_component_register(SRCS ${txguard_sources} INCLUDE_DIRS .)
    endif()
    return()
endif()

cmake_minimum_required(VERSION 3.13...3.31)
project(txguard VERSION 0.2.0 LANGUAGES C)

add_library(txguard STATIC ${txguard_sources})
add_library(txguard::txguard ALIAS txguard)
target_include_directories(txguard PUBLIC "${CMAKE_CURRENT_LIST_DIR}")
target_compile_features(txguard PUBLIC c_std_99)
