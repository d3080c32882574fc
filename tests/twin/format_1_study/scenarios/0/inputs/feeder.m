function mpc = feeder
mpc.version = '2';
mpc.baseMVA = 1;
mpc.bus = [
1 3 0.0 0.0 0 0 1 1 0 11 1 1.1 0.9;
2 1 1.0 0.0 0 0 1 1 0 11 1 1.1 0.9;
];
mpc.gen = [1 0 0 10 -10 1 1 1 10 0];
mpc.branch = [
1 2 1e-05 1e-05 0 0.0 0 0 0 0 1 -360 360;
];
