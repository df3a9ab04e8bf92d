install(FILES mcring.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES completion.bash DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions RENAME mcring)
install(FILES systemd/mcring.socket DESTINATION lib/systemd/system)
install(FILES systemd/sysusers.conf DESTINATION lib/sysusers.d RENAME mcring.conf)
install(FILES systemd/tmpfiles.conf DESTINATION lib/tmpfiles.d RENAME mcring.conf)

# What the manual links to is laid out as in the source, with a link to where `monitoring` is installed.
install(FILES ../README.md ../proxy.yaml.example DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY ../docs ../config monitoring DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY kubernetes DESTINATION ${CMAKE_INSTALL_DOCDIR}/packaging)
file(CREATE_LINK ../monitoring ${CMAKE_CURRENT_BINARY_DIR}/monitoring SYMBOLIC)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/monitoring DESTINATION ${CMAKE_INSTALL_DOCDIR}/packaging)
install(FILES Containerfile DESTINATION ${CMAKE_INSTALL_DOCDIR}/packaging)
install(FILES ../tests/data/placement/README.md DESTINATION ${CMAKE_INSTALL_DOCDIR}/tests/data/placement)

# The unit names the program by its full path, and the prefix is known only when installing.
install(CODE "
  file(READ \"${CMAKE_CURRENT_SOURCE_DIR}/systemd/mcring.service\" unit)
  string(REPLACE /usr/bin \"\${CMAKE_INSTALL_PREFIX}/${CMAKE_INSTALL_BINDIR}\" unit \"\${unit}\")
  file(WRITE \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/lib/systemd/system/mcring.service\" \"\${unit}\")")
