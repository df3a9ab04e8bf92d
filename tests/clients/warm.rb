# frozen_string_literal: true

# Stores 1000 keys with Dalli. Usage: warm.rb HOST:PORT:WEIGHT...

require 'dalli'

client = Dalli::Client.new(ARGV, socket_timeout: 20)
1000.times { |i| client.set("user:#{i}:é", i.to_s, 0, raw: true) || abort('not stored') }
