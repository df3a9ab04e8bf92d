<?php

// PHP's usual work and its sessions, before and after a reload. Usage: work.php HOST PORT

function check(bool $holds, string $what): void
{
    if (!$holds) {
        throw new Exception("failed: $what");
    }
}

ini_set('session.save_handler', 'memcached');
ini_set('session.save_path', "$argv[1]:$argv[2]");
$client = new Memcached();
$client->addServer($argv[1], (int) $argv[2]);
$many = [];
for ($i = 0; $i < 200; $i++) {
    $many["many$i"] = ['number' => $i];
}
check($client->setMulti($many) && $client->set('counter', 0), 'setMulti');

function work(Memcached $client, array $many, int $round): void
{
    check($client->getMulti([...array_keys($many), 'absent']) == $many, 'getMulti');
    check($client->increment('counter', 5) === 3 * $round + 2, 'increment');
    check($client->decrement('counter', 2) === 3 * $round, 'decrement');
    $large = random_bytes(700000);
    check($client->set('large', $large) && $client->get('large') === $large, 'a large value');
    $client->set('a', 'old');
    $token = $client->get('a', null, Memcached::GET_EXTENDED)['cas'];
    check($client->cas($token, 'a', 'new') && !$client->cas($token, 'a', 'newer'), 'cas');
    check(current($client->getStats())['curr_items'] > 0, 'stats');

    for ($visitor = 0; $visitor < 20; $visitor++) {
        session_id("visitor$visitor");
        check(session_start(), 'session_start');
        $_SESSION['visits'] = ($_SESSION['visits'] ?? 0) + 1;
        check($_SESSION['visits'] === $round && session_write_close(), 'a session');
    }
}

work($client, $many, 1);
$client->set('ready', '1');
while ($client->get('reloaded') === false) {
    usleep(10000);
}
work($client, $many, 2);
