function mpc = grid
mpc.version = '2';
mpc.baseMVA = 1;
mpc.bus = [1 3 2 0 0 0 1 1 0 20 1 1.1 0.9];
mpc.gen = [1 0 0 9 -9 1 1 1 9 0];
mpc.branch = [];
