# frozen_string_literal: true

# Dalli's usual work, before and after a reload. Usage: work.rb HOST PORT [USER PASSWORD]

require 'dalli'

def check(holds, what)
  abort("failed: #{what}") unless holds
end

def work(client, many, round)
  check(client.get_multi(*many.keys, 'absent') == many, 'get_multi')
  check(client.incr('counter', 5, 0, 5) == (3 * round) + 2, 'incr')
  check(client.decr('counter', 2) == 3 * round, 'decr')
  large = Random.bytes(700_000)
  check(client.set('large', large) && client.get('large') == large, 'a large value')
  token = client.set('a', 'old')
  check(client.set_cas('a', 'new', token) && !client.set_cas('a', 'newer', token), 'cas')
  check(client.touch('a', 100) && client.delete('a') && client.get('a').nil?, 'touch and delete')
  check(client.stats.values.first['curr_items'].to_i.positive?, 'stats')
end

client = Dalli::Client.new("#{ARGV[0]}:#{ARGV[1]}", username: ARGV[2], password: ARGV[3])
many = (0...200).to_h { |i| ["key with spaces #{i}", { number: i }] }
client.multi { many.each { |key, value| client.set(key, value) } }
work(client, many, 1)
client.set('ready', '1')
sleep(0.01) until client.get('reloaded')
work(client, many, 2)
