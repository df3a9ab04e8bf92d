install(FILES mcring.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES completion.bash DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions RENAME mcring)
install(FILES systemd/mcring.socket DESTINATION lib/systemd/system)
install(FILES ../README.md ../proxy.yaml.example DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY ../docs ../config monitoring DESTINATION ${CMAKE_INSTALL_DOCDIR})

# The unit names the program by its full path, and the prefix is known only when installing.
install(CODE "
  file(READ \"${CMAKE_CURRENT_SOURCE_DIR}/systemd/mcring.service\" unit)
  string(REPLACE /usr/bin \"\${CMAKE_INSTALL_PREFIX}/${CMAKE_INSTALL_BINDIR}\" unit \"\${unit}\")
  file(WRITE \"\$ENV{DESTDIR}\${CMAKE_INSTALL_PREFIX}/lib/systemd/system/mcring.service\" \"\${unit}\")")
