#!/usr/bin/perl
# Cache::Memcached::Fast's usual work, before and after a reload. Usage: work.pl HOST PORT

use strict;
use warnings;

use Cache::Memcached::Fast;
use Time::HiRes qw(sleep);

my $client = Cache::Memcached::Fast->new({ servers => ["$ARGV[0]:$ARGV[1]"] });
my @many = map { "many$_" } 0 .. 199;
%{ $client->set_multi(map { [ $_, "value of $_" ] } @many) } or die 'set_multi';
$client->set('counter', 0) or die 'set';

sub work {
    my ($round) = @_;
    my $found = $client->get_multi(@many, 'absent');
    keys %{$found} == @many and not grep { $found->{$_} ne "value of $_" } @many or die 'get_multi';
    $client->incr('counter', 5) == 3 * $round + 2 or die 'incr';
    $client->decr('counter', 2) == 3 * $round or die 'decr';
    my $large = join q{}, 1 .. 130_000;
    $client->set('large', $large) and $client->get('large') eq $large or die 'a large value';
    $client->set('a', 'old') or die 'set';
    my $token = $client->gets('a')->[0];
    $client->cas('a', $token, 'new') and not $client->cas('a', $token, 'newer') or die 'cas';
    grep { /^1[.]6/ } values %{ $client->server_versions } or die 'version';
    return;
}

work(1);
$client->set('ready', 1) or die 'set';
sleep 0.01 until $client->get('reloaded');
work(2);
